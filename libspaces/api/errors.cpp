#include "base/report.hpp"
#include "spaces.h"

SpacesErrorCode spaces_last_error(void) { return spaces::base::primary_code(spaces::base::last_error()); }

SpacesErrorCode spaces_last_error_exact(void) { return spaces::base::last_error(); }

const char* spaces_last_error_message(void) { return spaces::base::last_error_message(); }

SpacesErrorFn spaces_set_error_handler(SpacesErrorFn fn) { return spaces::base::set_error_handler(fn); }

void spaces_error_unwind(void) { spaces::base::leave_error_handler(); }

SpacesVersion spaces_version(void) { return SPACES_PACKED_VERSION; }
