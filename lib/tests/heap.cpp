// SPDX-License-Identifier: GPL-3.0-or-later
// Replaces operator new with one that counts. The array forms call these.
#include "heap.hpp"

#include <algorithm>
#include <cstdlib>
#include <new>

namespace {

std::size_t count = 0;

void* allocate(std::size_t bytes, std::size_t alignment) noexcept {
    ++count;
    void* memory = nullptr;
    alignment = std::max(alignment, alignof(std::max_align_t));
    return posix_memalign(&memory, alignment, bytes) == 0 ? memory : nullptr;
}

void* or_throw(void* memory) {
    if (memory == nullptr) {
        throw std::bad_alloc();
    }
    return memory;
}

}  // namespace

std::size_t kalmanpmu::test::allocations() { return count; }

void* operator new(std::size_t bytes) { return or_throw(allocate(bytes, 1)); }
void* operator new(std::size_t bytes, std::align_val_t alignment) {
    return or_throw(allocate(bytes, static_cast<std::size_t>(alignment)));
}
void* operator new(std::size_t bytes, const std::nothrow_t& /*tag*/) noexcept {
    return allocate(bytes, 1);
}

void operator delete(void* memory) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*bytes*/) noexcept { std::free(memory); }
void operator delete(void* memory, std::align_val_t /*alignment*/) noexcept { std::free(memory); }
void operator delete(void* memory, std::size_t /*bytes*/, std::align_val_t /*alignment*/) noexcept {
    std::free(memory);
}
