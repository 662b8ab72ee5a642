# SPDX-License-Identifier: GPL-3.0-or-later
# The station's systemd unit and its user. Nothing is enabled, and nothing is written to /etc.
configure_file(packaging/gr-kalmanpmu.service.in gr-kalmanpmu.service @ONLY)
install(FILES "${PROJECT_BINARY_DIR}/gr-kalmanpmu.service" DESTINATION lib/systemd/system)
install(FILES packaging/gr-kalmanpmu.sysusers DESTINATION lib/sysusers.d RENAME gr-kalmanpmu.conf)
