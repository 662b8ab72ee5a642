cmake_minimum_required(VERSION 3.18)
project(kalmanpmu VERSION 0.1.0 LANGUAGES CXX)

include(src/kernels.cmake)
add_library(kalmanpmu::kalmanpmu ALIAS kalmanpmu)
