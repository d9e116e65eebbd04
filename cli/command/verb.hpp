#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "inspect/error.hpp"

// A verb is one file in verbs/, with a class and a Registration. The parser, --help, the man page and the shell's
// completion are all made from what it declares.
namespace spaces::cli {

enum class Status : std::uint8_t { kDone = 0, kFailed = 1, kUsage = 2 };

struct Argument {
  enum class Values : std::uint8_t { kNone, kOne, kMany };

  std::string name;        // "--size", or "CHUNK" for an operand
  std::string value_name;  // "SIZE", or an operand's name; the shell completes CHUNK and FILE
  std::string help;
  std::function<void(const std::string&)> take;  // throws an inspect::Error to refuse the text
  Values values = Values::kOne;
  bool is_required = false;
  bool ends_options = false;           // it takes every word from its first one on, as a command does
  std::optional<std::string> implied;  // the value of an option that is given without one

  [[nodiscard]] bool is_operand() const { return !name.starts_with('-'); }
  // Returns the argument's usage, such as "--size SIZE", "--peek [SIZE]" or "CHUNK...".
  [[nodiscard]] std::string synopsis() const;

  Argument& required(bool required = true) {
    is_required = required;
    return *this;
  }
};

class Arguments {
 public:
  // Operands are required, and options are not, unless the caller says otherwise.
  Argument& operand(const char* name, std::string& value, const char* help);
  // Declares a list of any number of operands, which must come last. Words after `--` are added to it unparsed.
  Argument& operands(const std::string& name, std::vector<std::string>& values, std::string help);
  // Declares a program and its arguments, as env(1) takes them.
  void command(std::vector<std::string>& words);
  Argument& flag(std::string name, bool& value, std::string help);

  template <typename Value, typename Parse>
  Argument& option(const char* name, const char* value_name, Value& value, Parse parse, const char* help) {
    return add(name, value_name, help, [&value, parse](const std::string& text) { value = parse(text); });
  }

  // These declare the arguments that many verbs share.
  void chunk(std::string& value) { operand("CHUNK", value, "a name, a key (0x4d2), id:SHMID, or a file's path"); }
  void segment(std::string& value) { operand("CHUNK", value, "a name, a key (0x4d2) or id:SHMID"); }
  void json(bool& value) { flag("--json", value, "print JSON"); }
  void timeout(std::chrono::milliseconds& value);

  [[nodiscard]] const std::vector<Argument>& all() const { return all_; }

 private:
  Argument& add(std::string name, std::string value_name, std::string help,
                std::function<void(const std::string&)> take);

  std::vector<Argument> all_;
};

// These parsers are for Arguments::option, as are those of inspect/sizes.hpp.
std::size_t parse_count(std::string_view text);
std::string parse_text(std::string_view text);

// A verb fails by throwing an inspect::Error. SPACES_ERR_BAD_ARGUMENT means wrong usage.
class Verb {
 public:
  virtual ~Verb() = default;

  virtual void declare(Arguments& arguments) = 0;
  virtual Status run() = 0;
};

struct VerbInfo {
  enum class Group : std::uint8_t { kReadOnly, kWrites };
  struct Example {
    std::string_view command;
    std::string_view effect;
  };

  std::string_view name;
  Group group = Group::kReadOnly;
  std::string_view summary;
  std::string_view details;
  std::vector<Example> examples;
};

struct KnownVerb : VerbInfo {
  std::unique_ptr<Verb> (*make)() = nullptr;
};

// Returns all verbs, sorted by group and then by name.
const std::vector<KnownVerb>& known_verbs();
const KnownVerb* find_verb(std::string_view name);
void add_verb(KnownVerb verb);

template <typename Implementation>
struct Registration {
  explicit Registration(VerbInfo info) {
    add_verb({std::move(info), []() -> std::unique_ptr<Verb> { return std::make_unique<Implementation>(); }});
  }
};

// A verb together with its declared arguments. Parsing the arguments sets the verb's fields.
struct DeclaredVerb {
  explicit DeclaredVerb(const KnownVerb& known) : info(known), verb(known.make()) { verb->declare(arguments); }

  // Returns the verb's usage, such as "CHUNK --size SIZE [OPTIONS]".
  [[nodiscard]] std::string synopsis() const;

  const VerbInfo& info;
  std::unique_ptr<Verb> verb;
  Arguments arguments;
};

}  // namespace spaces::cli
