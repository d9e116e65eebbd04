#pragma once

// This header is included before every file of the library, which a C program links without libstdc++. Two functions of
// libstdc++ are named but never called: the first by clang's vtables, and the second by std::string_view in an
// unoptimised build.
__asm__(".weak __cxa_pure_virtual");
__asm__(".weak _ZSt24__throw_out_of_range_fmtPKcz");
