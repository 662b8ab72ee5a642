# The `kalmanpmu` static library.
file(GLOB_RECURSE kernel_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.cpp)
set(estimator_source ${CMAKE_CURRENT_LIST_DIR}/simd/estimator_engine.cpp)
set(engine_sources ${CMAKE_CURRENT_LIST_DIR}/simd/engine.cpp ${estimator_source})
list(REMOVE_ITEM kernel_sources ${engine_sources})
add_library(kalmanpmu STATIC ${kernel_sources})
target_include_directories(kalmanpmu PUBLIC
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:include>)

function(kalmanpmu_kernel_options target)
    target_compile_features(${target} PUBLIC cxx_std_17)
    # Neither maths flag changes how NaN or infinity behave.
    target_compile_options(${target} PRIVATE -Wall -Wextra -fno-math-errno -fno-trapping-math
        -fno-semantic-interposition)
    target_include_directories(${target} PRIVATE
        ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src)
    set_target_properties(${target} PROPERTIES POSITION_INDEPENDENT_CODE ON
        CXX_STANDARD 17 CXX_EXTENSIONS OFF)
endfunction()
kalmanpmu_kernel_options(kalmanpmu)

# The per-sample loops are compiled once for each instruction set.
function(kalmanpmu_add_engine name lanes)
    add_library(kalmanpmu_${name} OBJECT ${engine_sources})
    kalmanpmu_kernel_options(kalmanpmu_${name})
    target_compile_definitions(kalmanpmu_${name} PRIVATE
        KALMANPMU_ISA=${name} KALMANPMU_LANES=${lanes})
    target_compile_options(kalmanpmu_${name} PRIVATE -ffp-contract=fast -Wno-psabi ${ARGN})
    target_sources(kalmanpmu PRIVATE $<TARGET_OBJECTS:kalmanpmu_${name}>)
endfunction()

kalmanpmu_add_engine(baseline 2)  # SSE2 or NEON
if(CMAKE_SYSTEM_PROCESSOR MATCHES "^(x86_64|AMD64|amd64)$")
    kalmanpmu_add_engine(avx2 4 -mavx2 -mfma)
    kalmanpmu_add_engine(avx512 8 -mavx512f -mavx512dq -mavx512vl -mavx512bw -mfma
        -mprefer-vector-width=512)
    # Ordering its instructions first, as GCC does unasked on ARM, saves the estimator a tenth. It
    # slows the tracker.
    if(CMAKE_CXX_COMPILER_ID STREQUAL GNU)
        set_source_files_properties(${estimator_source} PROPERTIES
            COMPILE_OPTIONS "-fschedule-insns;-fsched-pressure")
    endif()
    target_compile_definitions(kalmanpmu PRIVATE KALMANPMU_X86_ENGINES)
endif()
