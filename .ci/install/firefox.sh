# The second browser for the console's tests.
apt_install firefox-esr
