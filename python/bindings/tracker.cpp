// SPDX-License-Identifier: GPL-3.0-or-later
#include "kalmanpmu/tracker.hpp"

#include "binding.hpp"

namespace kalmanpmu::binding {

void bind_tracker(py::module_& module) {
    using Settings = TrackerSettings;
    py::class_<Settings>(module, "TrackerSettings")
        .def(py::init<>())
        .def_readwrite("samp_rate", &Settings::samp_rate)
        .def_readwrite("nominal_freq", &Settings::nominal_freq)
        .def_readwrite("freq_range", &Settings::freq_range)
        .def_readwrite("freq_drift", &Settings::freq_drift)
        .def_readwrite("reset_threshold", &Settings::reset_threshold)
        .def_readwrite("noise", &Settings::noise)
        .def_readwrite("paper", &Settings::paper);

    bind_kernel<FrequencyTracker, Settings>(module, "FrequencyTracker")
        .def("process", [](FrequencyTracker& kernel, const py::buffer& x, const py::dict& arrays) {
            Buffers buffers;
            const auto* samples = buffers.input<double>(x, kernel.channels());
            const std::size_t items = buffers.rows() * kernel.channels();
            const TrackerOutputs outputs{
                buffers.output<double>(arrays, "frequency", items),
                buffers.output<double>(arrays, "amplitude", items),
                buffers.output<double>(arrays, "phase", items),
                buffers.output<std::uint8_t>(arrays, "valid", items),
                buffers.output<double>(arrays, "frequency_uncertainty", items)};
            const py::gil_scoped_release release;
            kernel.process(samples, buffers.rows(), outputs);
        });
}

}  // namespace kalmanpmu::binding
