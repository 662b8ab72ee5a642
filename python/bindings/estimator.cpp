// SPDX-License-Identifier: GPL-3.0-or-later
#include "kalmanpmu/estimator.hpp"

#include "binding.hpp"

namespace kalmanpmu::binding {

void bind_estimator(py::module_& module) {
    using Settings = EstimatorSettings;
    py::class_<Settings>(module, "EstimatorSettings")
        .def(py::init<>())
        .def_readwrite("samp_rate", &Settings::samp_rate)
        .def_readwrite("nominal_freq", &Settings::nominal_freq)
        .def_readwrite("harmonics", &Settings::harmonics)
        .def_readwrite("freq_range", &Settings::freq_range)
        .def_readwrite("bandwidth", &Settings::bandwidth)
        .def_readwrite("noise", &Settings::noise)
        .def_readwrite("alpha", &Settings::alpha)
        .def_readwrite("beta", &Settings::beta)
        .def_readwrite("kappa", &Settings::kappa)
        .def_readwrite("paper", &Settings::paper)
        .def_readwrite("first_sample", &Settings::first_sample);

    py::class_<EstimatorState>(module, "EstimatorState")
        .def_readonly("x", &EstimatorState::x)
        .def_readonly("p", &EstimatorState::p)
        .def_readonly("q", &EstimatorState::q)
        .def_readonly("q_amplitude", &EstimatorState::q_amplitude)
        .def_readonly("growth", &EstimatorState::growth)
        .def_readonly("r", &EstimatorState::r)
        .def_readonly("restarts", &EstimatorState::restarts)
        .def_readonly("recoveries", &EstimatorState::recoveries);

    bind_kernel<PhasorEstimator, Settings>(module, "PhasorEstimator")
        .def("orders", &PhasorEstimator::orders)
        .def("state", &PhasorEstimator::state)
        .def("process", [](PhasorEstimator& kernel, const py::buffer& x, const py::dict& arrays) {
            using Complex = std::complex<double>;
            Buffers buffers;
            const auto* samples = buffers.input<double>(x, kernel.channels());
            const std::size_t items = buffers.rows() * kernel.channels();
            const EstimatorOutputs outputs{
                buffers.output<Complex>(arrays, "phasor", items),
                buffers.output<double>(arrays, "frequency", items),
                buffers.output<double>(arrays, "rocof", items),
                buffers.output<double>(arrays, "dc", items),
                buffers.output<Complex>(arrays, "harmonics", items * kernel.orders().size()),
                buffers.output<std::uint8_t>(arrays, "valid", items),
                buffers.output<double>(arrays, "phasor_uncertainty", items),
                buffers.output<double>(arrays, "frequency_uncertainty", items),
                buffers.output<double>(arrays, "rocof_uncertainty", items)};
            const py::gil_scoped_release release;
            kernel.process(samples, buffers.rows(), outputs);
        });
}

}  // namespace kalmanpmu::binding
