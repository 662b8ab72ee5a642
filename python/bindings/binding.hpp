// SPDX-License-Identifier: GPL-3.0-or-later
// Python allocates every array and C++ sees only the buffer protocol, so one build of the
// extension is right under NumPy 1 and 2.
#pragma once

#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstddef>
#include <vector>

namespace kalmanpmu::binding {

namespace py = pybind11;

/// The arrays of one call, held for as long as the kernel works on them.
class Buffers {
public:
    /// A C-contiguous array of rows of `width` items; sets rows().
    template <class T>
    const T* input(const py::buffer& array, std::size_t width) {
        const std::size_t bytes = hold(array, false);
        if (bytes % (width * sizeof(T)) != 0) {
            throw py::value_error("the input does not hold whole rows");
        }
        rows_ = bytes / (width * sizeof(T));
        return static_cast<const T*>(views_.back().ptr);
    }

    /// The array `name` of `arrays`, with room for `items`; null when it is not wanted.
    template <class T>
    T* output(const py::dict& arrays, const char* name, std::size_t items) {
        if (!arrays.contains(name)) {
            return nullptr;
        }
        if (hold(arrays[name].cast<py::buffer>(), true) < items * sizeof(T)) {
            throw py::value_error(std::string("the output is too small: ") + name);
        }
        return static_cast<T*>(views_.back().ptr);
    }

    [[nodiscard]] std::size_t rows() const { return rows_; }

private:
    std::size_t hold(const py::buffer& array, bool writable) {
        const py::buffer_info& view = views_.emplace_back(array.request(writable));
        if (PyBuffer_IsContiguous(view.view(), 'C') == 0) {
            throw py::value_error("arrays must be C-contiguous");
        }
        return static_cast<std::size_t>(view.size * view.itemsize);
    }

    std::vector<py::buffer_info> views_;
    std::size_t rows_ = 0;
};

/// Binds the verbs that every kernel has, apart from `process`.
template <class Kernel, class Settings>
py::class_<Kernel> bind_kernel(py::module_& module, const char* name) {
    return py::class_<Kernel>(module, name)
        .def(py::init<const Settings&, std::size_t>())
        .def("reset", &Kernel::reset)
        .def("retune", &Kernel::retune)
        .def("state_bytes", &Kernel::state_bytes);
}

}  // namespace kalmanpmu::binding
