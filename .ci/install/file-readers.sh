# Datasette and Django, which test/real/restore points at a file that follows in place.
readers="$TOOLS/file-readers"
if [ ! -f "$readers/stamp" ]; then
  apt_install python3 python3-venv
  /usr/bin/python3 -m venv "$readers"
  "$readers/bin/pip" install -q --disable-pip-version-check --no-compile --only-binary :all: \
    'datasette==0.65.*' 'django==5.2.*'
  touch "$readers/stamp"
fi
