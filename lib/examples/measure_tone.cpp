// SPDX-License-Identifier: GPL-3.0-or-later
// A PMU for an edge device: buffers of samples in, a line a report out.
#include <cmath>
#include <complex>
#include <cstdio>
#include <kalmanpmu/pmu.hpp>
#include <vector>

int main() {
    const double pi = std::acos(-1.0);
    kalmanpmu::PmuSettings settings;
    settings.samp_rate = 12800;
    settings.nominal_freq = 50;
    settings.report_rate = 10;
    kalmanpmu::Pmu pmu(settings);

    // All memory is taken here. Outputs left null are not computed.
    std::vector<double> samples(256);
    const std::size_t room = pmu.most_reports(samples.size());
    std::vector<double> time(room);
    std::vector<double> frequency(room);
    std::vector<std::complex<double>> phasor(room);
    std::vector<std::uint8_t> valid(room);
    kalmanpmu::PmuOutputs out;
    out.time = time.data();
    out.frequency = frequency.data();
    out.phasor = phasor.data();
    out.valid = valid.data();

    for (int count = 0; count < settings.samp_rate;) {
        for (double& sample : samples) {  // your converter goes here: this is 230 V at 50.2 Hz
            sample = 230 * std::sqrt(2.0) * std::cos(2 * pi * 50.2 * count++ / settings.samp_rate);
        }
        const std::size_t reports = pmu.process(samples.data(), samples.size(), out);
        for (std::size_t i = 0; i < reports; ++i) {
            if (valid[i] != 0) {
                std::printf("%.1f s  %.1f V  %6.1f deg  %.3f Hz\n", time[i], std::abs(phasor[i]),
                            std::arg(phasor[i]) * 180 / pi, frequency[i]);
            }
        }
    }
}
