# The `kalmanpmu` static library.
file(GLOB kernel_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.cpp)
add_library(kalmanpmu STATIC ${kernel_sources})
target_compile_features(kalmanpmu PUBLIC cxx_std_17)
target_compile_options(kalmanpmu PRIVATE -Wall -Wextra -fno-math-errno)
target_include_directories(kalmanpmu PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>)
set_target_properties(kalmanpmu PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_EXTENSIONS OFF)
