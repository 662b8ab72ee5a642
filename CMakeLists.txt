# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18)
project(gr-kalmanpmu LANGUAGES CXX)

option(KALMANPMU_IN_PLACE "Put the extension beside the Python sources, to run from a checkout" OFF)
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_EXTENSIONS OFF)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

if(SKBUILD)
    add_subdirectory(lib EXCLUDE_FROM_ALL)  # a wheel takes no headers and no static library
else()
    enable_testing()
    add_subdirectory(lib)
endif()

include(cmake/interpreter.cmake)
find_package(Python3 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

# The kernels are linked in, so there is no shared library for the loader to miss.
file(GLOB binding_sources CONFIGURE_DEPENDS python/bindings/*.cpp)
pybind11_add_module(_kernels NO_EXTRAS ${binding_sources})
target_link_libraries(_kernels PRIVATE kalmanpmu::kalmanpmu)
if(NOT DEFINED CMAKE_UNITY_BUILD)
    set_target_properties(_kernels PROPERTIES UNITY_BUILD ON)  # pybind11 is slow to compile
endif()

if(KALMANPMU_IN_PLACE)
    set_target_properties(_kernels PROPERTIES
        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_SOURCE_DIR}/python/kalmanpmu)
else()
    include(cmake/install.cmake)
endif()
