# A current sqlite3 shell, which starts in defensive mode, beside the system's old one: conda-forge's build.
if [ ! -x "$TOOLS/sqlite/bin/sqlite3" ]; then
  rm -rf "$TOOLS/sqlite"
  micromamba create -q -y -p "$TOOLS/sqlite" --override-channels -c conda-forge 'sqlite>=3.50'
fi
ln -sfn ../sqlite/bin/sqlite3 "$TOOLS/bin/sqlite3-current"
