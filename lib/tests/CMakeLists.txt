# SPDX-License-Identifier: GPL-3.0-or-later
# doctest is one header, so the host's copy serves a cross build too. It is copied because the
# host's /usr/include must stay off a cross compiler's path.
find_file(DOCTEST_HEADER doctest.h PATHS /usr/include PATH_SUFFIXES doctest
    NO_CMAKE_FIND_ROOT_PATH REQUIRED)
configure_file(${DOCTEST_HEADER} doctest/doctest.h COPYONLY)
file(CONFIGURE OUTPUT doctest_main.cpp
    CONTENT "#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN\n#include <doctest/doctest.h>\n")

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_EXTENSIONS OFF)
add_compile_options(-Wall -Wextra -O0)  # the tests' own code is slow to compile, not to run

file(GLOB test_sources CONFIGURE_DEPENDS test_*.cpp)
add_executable(kernel_tests ${CMAKE_CURRENT_BINARY_DIR}/doctest_main.cpp heap.cpp ${test_sources})
target_include_directories(kernel_tests SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(kernel_tests PRIVATE kalmanpmu::kalmanpmu)
add_test(NAME kernels COMMAND kernel_tests)

add_executable(kernel_trace trace.cpp)
target_link_libraries(kernel_trace PRIVATE kalmanpmu::kalmanpmu)
