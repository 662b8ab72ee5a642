# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18)
project(measure_tone LANGUAGES CXX)

if(NOT TARGET kalmanpmu::kalmanpmu)
    find_package(kalmanpmu 0.1 REQUIRED)
endif()

add_executable(measure_tone measure_tone.cpp)
target_link_libraries(measure_tone PRIVATE kalmanpmu::kalmanpmu)
