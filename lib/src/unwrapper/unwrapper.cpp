// SPDX-License-Identifier: GPL-3.0-or-later
#include "kalmanpmu/unwrapper.hpp"

#include <algorithm>
#include <vector>

#include "common/require.hpp"
#include "unwrapper/paper.hpp"
#include "unwrapper/supervisor.hpp"

namespace kalmanpmu {

struct AngleUnwrapper::State {
    UnwrapperSettings settings;
    UnwrapperParameters params;
    std::vector<UnwrapperSupervisor> supervisors;
    std::vector<PaperUnwrapper> paper;
};

AngleUnwrapper::AngleUnwrapper(const UnwrapperSettings& settings, std::size_t channels)
    : state_(std::make_unique<State>(State{settings, UnwrapperParameters(settings), {}, {}})) {
    require_between("channels", static_cast<double>(channels), 1, 1e6);
    state_->supervisors.resize(channels);
    state_->paper.resize(channels);
}

AngleUnwrapper::AngleUnwrapper(AngleUnwrapper&& other) noexcept = default;
AngleUnwrapper& AngleUnwrapper::operator=(AngleUnwrapper&& other) noexcept = default;
AngleUnwrapper::~AngleUnwrapper() = default;

void AngleUnwrapper::process(const double* x, std::size_t rows, const UnwrapperOutputs& out) {
    const double turn = turn_in(state_->settings.unit);
    const double to_radians = kTurn / turn;
    const double to_unit = turn / kTurn;
    std::size_t i = 0;
    for (std::size_t row = 0; row < rows; ++row) {
        for (std::size_t channel = 0; channel < channels(); ++channel) {
            const double z = x[i];
            const Unwrapped now =
                state_->settings.paper
                    ? state_->paper[channel].update(z * to_radians, state_->params)
                    : state_->supervisors[channel].update(z * to_radians, state_->params);
            const double turns = now.origin + now.turns;
            const double denoised = now.origin * turn + now.denoised * to_unit;
            if (out.angle != nullptr) {
                out.angle[i] = now.present ? z + turns * turn : denoised;
            }
            if (out.denoised != nullptr) {
                out.denoised[i] = denoised;
            }
            if (out.turns != nullptr) {
                out.turns[i] = static_cast<std::int64_t>(turns);
            }
            if (out.valid != nullptr) {
                out.valid[i] = now.valid;
            }
            ++i;
        }
    }
}

void AngleUnwrapper::reset() {
    std::fill(state_->supervisors.begin(), state_->supervisors.end(), UnwrapperSupervisor{});
    std::fill(state_->paper.begin(), state_->paper.end(), PaperUnwrapper{});
}

void AngleUnwrapper::retune(const UnwrapperSettings& settings) {
    state_->params = UnwrapperParameters(settings);
    const UnwrapperSettings& old = state_->settings;
    if (settings.samp_rate != old.samp_rate || settings.unit != old.unit ||
        settings.paper != old.paper) {
        reset();
    }
    state_->settings = settings;
}

std::size_t AngleUnwrapper::channels() const { return state_->supervisors.size(); }

std::size_t AngleUnwrapper::state_bytes() const {
    return sizeof(State) + channels() * (sizeof(UnwrapperSupervisor) + sizeof(PaperUnwrapper));
}

}  // namespace kalmanpmu
