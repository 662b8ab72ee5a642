# SPDX-License-Identifier: GPL-3.0-or-later
# The kernels alone, as the CMake package `kalmanpmu`. They need only a C++17 compiler.
cmake_minimum_required(VERSION 3.18)
project(kalmanpmu VERSION 0.1.0 LANGUAGES CXX)

option(KALMANPMU_TESTS "Build the C++ tests (needs doctest) and the example" OFF)

# A project that embeds this folder keeps its own choice.
if(NOT CMAKE_BUILD_TYPE AND CMAKE_PROJECT_NAME MATCHES "^(gr-)?kalmanpmu$")
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(src/kernels.cmake)
add_library(kalmanpmu::kalmanpmu ALIAS kalmanpmu)

include(GNUInstallDirs)
include(CMakePackageConfigHelpers)
set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/kalmanpmu)
write_basic_package_version_file(kalmanpmu-config-version.cmake COMPATIBILITY SameMajorVersion)
install(TARGETS kalmanpmu EXPORT kalmanpmu)
install(DIRECTORY include/kalmanpmu TYPE INCLUDE)
install(EXPORT kalmanpmu NAMESPACE kalmanpmu:: FILE kalmanpmu-config.cmake
    DESTINATION ${package_dir})
install(FILES ${PROJECT_BINARY_DIR}/kalmanpmu-config-version.cmake DESTINATION ${package_dir})

if(KALMANPMU_TESTS)
    enable_testing()
    add_subdirectory(tests)
    add_subdirectory(examples)
endif()
