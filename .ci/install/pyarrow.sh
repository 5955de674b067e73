# What the benchmark of export runs beside litetap.
[ -d "$TOOLS/pip/pyarrow/pyarrow" ] || {
  apt_install python3-pip
  /usr/bin/python3 -m pip install -q --disable-pip-version-check --root-user-action=ignore --only-binary :all: \
    --target "$TOOLS/pip/pyarrow" pyarrow==27.0.0
}
