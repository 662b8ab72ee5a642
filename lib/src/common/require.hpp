// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <optional>
#include <string>

namespace kalmanpmu {

/// Throws std::invalid_argument, "NAME = VALUE: must be RULE", unless `holds`.
void require(bool holds, const char* name, double value, const std::string& rule);

/// Requires a finite value above zero; an unset one passes.
void require_positive(const char* name, std::optional<double> value);

/// Requires a finite value of zero or more; an unset one passes.
void require_non_negative(const char* name, std::optional<double> value);

/// Requires low <= value <= high.
void require_between(const char* name, double value, double low, double high);

/// A number as it appears in messages.
std::string to_text(double value);

}  // namespace kalmanpmu
