// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstdint>

#if defined(__SSE2__)
#include <xmmintrin.h>
#endif

namespace kalmanpmu {

/// Treats denormal numbers as zero in this thread for its lifetime: decaying states would
/// otherwise slow some CPUs a hundredfold.
class FlushDenormals {
public:
    FlushDenormals() : saved_(read()) { change_to(saved_ | kFlushBits); }
    ~FlushDenormals() { change_to(saved_); }
    FlushDenormals(const FlushDenormals&) = delete;
    FlushDenormals(FlushDenormals&&) = delete;
    FlushDenormals& operator=(const FlushDenormals&) = delete;
    FlushDenormals& operator=(FlushDenormals&&) = delete;

private:
    /// A write stalls the CPU, so one kernel inside another makes none.
    void change_to(std::uint64_t bits) const {
        if ((saved_ & kFlushBits) != kFlushBits) {
            write(bits);
        }
    }

#if defined(__SSE2__)
    static constexpr std::uint64_t kFlushBits = 0x8040;  // MXCSR: FTZ and DAZ
    static std::uint64_t read() { return _mm_getcsr(); }
    static void write(std::uint64_t bits) { _mm_setcsr(static_cast<unsigned>(bits)); }
#elif defined(__aarch64__)
    static constexpr std::uint64_t kFlushBits = 1U << 24U;  // FPCR: FZ
    static std::uint64_t read() {
        std::uint64_t bits = 0;
        asm volatile("mrs %0, fpcr" : "=r"(bits));
        return bits;
    }
    static void write(std::uint64_t bits) { asm volatile("msr fpcr, %0" : : "r"(bits) : "memory"); }
#else
    static constexpr std::uint64_t kFlushBits = 0;
    static std::uint64_t read() { return 0; }
    static void write(std::uint64_t /*bits*/) {}
#endif
    std::uint64_t saved_;
};

}  // namespace kalmanpmu
