cmake_minimum_required(VERSION 3.18)
project(gr-kalmanpmu VERSION 0.1.0 LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

add_subdirectory(lib)

find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
file(GLOB binding_sources CONFIGURE_DEPENDS python/bindings/*.cpp)
pybind11_add_module(_kernels NO_EXTRAS ${binding_sources})
target_link_libraries(_kernels PRIVATE kalmanpmu::kalmanpmu)

option(KALMANPMU_IN_PLACE "Put the extension beside the Python sources, to run from a checkout" OFF)
if(KALMANPMU_IN_PLACE)
    set_target_properties(_kernels PROPERTIES
        LIBRARY_OUTPUT_DIRECTORY ${PROJECT_SOURCE_DIR}/python/kalmanpmu)
endif()
