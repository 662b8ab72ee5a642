// SPDX-License-Identifier: GPL-3.0-or-later
#include "common/require.hpp"

#include <cmath>
#include <locale>
#include <sstream>
#include <stdexcept>

namespace kalmanpmu {

std::string to_text(double value) {
    std::ostringstream text;
    text.imbue(std::locale::classic());
    text.precision(10);
    text << value;
    return text.str();
}

void require(bool holds, const char* name, double value, const std::string& rule) {
    if (!holds) {
        throw std::invalid_argument(name + (" = " + to_text(value)) + ": must be " + rule);
    }
}

void require_positive(const char* name, std::optional<double> value) {
    if (value) {
        require(std::isfinite(*value) && *value > 0, name, *value, "finite and above 0");
    }
}

void require_non_negative(const char* name, std::optional<double> value) {
    if (value) {
        require(std::isfinite(*value) && *value >= 0, name, *value, "finite and at least 0");
    }
}

void require_between(const char* name, double value, double low, double high) {
    require(value >= low && value <= high, name, value,
            "from " + to_text(low) + " to " + to_text(high));
}

}  // namespace kalmanpmu
