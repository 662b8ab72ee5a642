// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>

namespace kalmanpmu {

enum class AngleUnit : std::uint8_t { radians, degrees };

struct UnwrapperSettings {
    double samp_rate = 0;  ///< frames a second
    AngleUnit unit = AngleUnit::radians;
    double wander = 0.05;  ///< Hz that the frequency may drift in a second, as a random walk

    // Expert overrides, in radians and frames whatever the unit. Unset means self-tuned.
    std::optional<double> q_angle;  ///< process noise of the angle
    std::optional<double> q_step;   ///< process noise of the step
    std::optional<double> r;        ///< noise of the cosine and of the sine
    double alpha = 1;               ///< sigma-point spread
    double kappa = 1;

    /// The plain UKF of Mishra, Vanfretti and Jones, with their Q and R.
    bool paper = false;
};

/// One item a sample and channel; null outputs are skipped.
struct UnwrapperOutputs {
    double* angle = nullptr;     ///< the input plus whole turns; the prediction where it is missing
    double* denoised = nullptr;  ///< the filter's own continuous angle
    std::int64_t* turns = nullptr;
    bool* valid = nullptr;
};

/// Makes a wrapped angle continuous, through noise and gaps.
///
/// An unscented Kalman filter with the state [angle, step] observes the angle's cosine and sine.
/// Its estimate picks the whole turns to add to each input, so a noisy sample costs no turn. There
/// is no delay. The angle may move by up to half a turn a frame. Non-finite input, and input
/// beyond 1e9 rad, is missing. `valid` is false while the filter settles, coasts or cannot find
/// the angle in the noise, on frozen input, and for 0.2 s after the count of turns was a guess.
class AngleUnwrapper {
public:
    /// Throws std::invalid_argument for a bad setting.
    AngleUnwrapper(const UnwrapperSettings& settings, std::size_t channels);
    AngleUnwrapper(AngleUnwrapper&& other) noexcept;
    AngleUnwrapper& operator=(AngleUnwrapper&& other) noexcept;
    AngleUnwrapper(const AngleUnwrapper&) = delete;
    AngleUnwrapper& operator=(const AngleUnwrapper&) = delete;
    ~AngleUnwrapper();

    /// `x` holds `rows` rows of one sample a channel. Allocates nothing.
    void process(const double* x, std::size_t rows, const UnwrapperOutputs& out);
    void reset();
    /// Keeps the estimate, unless `samp_rate`, `unit` or `paper` changes.
    void retune(const UnwrapperSettings& settings);
    [[nodiscard]] std::size_t channels() const;
    [[nodiscard]] std::size_t state_bytes() const;

private:
    struct State;
    std::unique_ptr<State> state_;
};

}  // namespace kalmanpmu
