# SPDX-License-Identifier: GPL-3.0-or-later
# doctest is one header, so the host's copy serves a cross build too. It is copied because the
# host's /usr/include must stay off a cross compiler's path.
find_file(DOCTEST_HEADER doctest.h PATHS /usr/include PATH_SUFFIXES doctest
    NO_CMAKE_FIND_ROOT_PATH REQUIRED)
configure_file(${DOCTEST_HEADER} doctest/doctest.h COPYONLY)
file(CONFIGURE OUTPUT doctest_main.cpp
    CONTENT "#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN\n#include <doctest/doctest.h>\n")
set_source_files_properties(${CMAKE_CURRENT_BINARY_DIR}/doctest_main.cpp
    PROPERTIES COMPILE_OPTIONS -O0)  # several times quicker to compile

file(GLOB test_sources CONFIGURE_DEPENDS test_*.cpp)
add_executable(kernel_tests ${CMAKE_CURRENT_BINARY_DIR}/doctest_main.cpp ${test_sources})
target_include_directories(kernel_tests SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_compile_options(kernel_tests PRIVATE -Wall -Wextra)
target_link_libraries(kernel_tests PRIVATE kalmanpmu::kalmanpmu)
set_target_properties(kernel_tests PROPERTIES CXX_STANDARD 17 CXX_EXTENSIONS OFF)
add_test(NAME kernels COMMAND kernel_tests)
