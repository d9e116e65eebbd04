/* A calculator. Each expression's tree lies in an arena, so no path, not even an error's, frees a node. The arena draws
 * on a private chunk, whose ceiling is the parser's budget.
 *
 *   parser '1 + 2 * (3 - 4)'... */
#include <spaces.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { kBudget = 256 << 10, kDeepest = 100 };

typedef struct Node {
  char operation; /* 0 for a number */
  double number;
  const struct Node *left, *right;
} Node;

typedef struct Parser {
  const char* next;
  SpacesArena* arena;
  const char* error;
} Parser;

static const Node* fail(Parser* parser, const char* error) {
  parser->error = error;
  return NULL;
}

static const Node* new_node(Parser* parser, Node value) {
  Node* node = spaces_arena_use(&parser->arena, sizeof *node, 0);
  return node != NULL ? memcpy(node, &value, sizeof value) : fail(parser, spaces_last_error_message());
}

/* Takes the next character if it is one of these, and returns it. */
static char take(Parser* parser, const char* choices) {
  parser->next += strspn(parser->next, " ");
  if (*parser->next == '\0' || strchr(choices, *parser->next) == NULL) return '\0';
  return *parser->next++;
}

static const Node* parse_sum(Parser* parser, int depth);

static const Node* parse_factor(Parser* parser, int depth) {
  if (take(parser, "(")) {
    const Node* inner = depth < kDeepest ? parse_sum(parser, depth + 1) : fail(parser, "too deep");
    return inner == NULL || take(parser, ")") ? inner : fail(parser, "expected )");
  }
  char* end = NULL;
  const double number = strtod(parser->next, &end);
  if (end == parser->next) return fail(parser, "expected a number");
  parser->next = end;
  return new_node(parser, (Node){.number = number});
}

static const Node* parse_chain(Parser* parser, int depth, const char* operations,
                               const Node* (*operand)(Parser*, int)) {
  const Node* left = operand(parser, depth);
  for (char operation; left != NULL && (operation = take(parser, operations)) != '\0';) {
    const Node* right = operand(parser, depth);
    left = right != NULL ? new_node(parser, (Node){.operation = operation, .left = left, .right = right}) : NULL;
  }
  return left;
}

static const Node* parse_product(Parser* parser, int depth) { return parse_chain(parser, depth, "*/", parse_factor); }
static const Node* parse_sum(Parser* parser, int depth) { return parse_chain(parser, depth, "+-", parse_product); }

static double evaluate(const Node* node) {
  if (node->operation == '\0') return node->number;
  const double left = evaluate(node->left);
  const double right = evaluate(node->right);
  if (node->operation == '+') return left + right;
  if (node->operation == '-') return left - right;
  return node->operation == '*' ? left * right : left / right;
}

int main(int argc, char** argv) {
  SpacesChunk chunk = spaces_chunk_create(0);
  if (chunk == NULL) return 1;
  spaces_chunk_set_ceiling(chunk, kBudget);
  spaces_set_error_handler(NULL);

  int status = 0;
  for (int i = 1; i < argc; ++i) {
    Parser parser = {.next = argv[i], .arena = spaces_arena_create_in(chunk)};
    const Node* tree = parser.arena != NULL ? parse_sum(&parser, 0) : fail(&parser, spaces_last_error_message());
    if (tree != NULL && *parser.next != '\0') tree = fail(&parser, "expected an operator");
    if (tree != NULL) {
      printf("%g\n", evaluate(tree));
    } else {
      fprintf(stderr, "parser: expression %d, column %td: %s\n", i, parser.next - argv[i] + 1, parser.error);
      status = 1;
    }
    spaces_arena_free(&parser.arena);
  }
  spaces_chunk_destroy(chunk);
  return status;
}
