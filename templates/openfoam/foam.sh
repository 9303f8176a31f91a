# Run an OpenFOAM program. Debian's package needs these two variables, but does not set them.
# If you have loaded another OpenFOAM, its values are kept.
export WM_PROJECT_DIR=${WM_PROJECT_DIR:-/usr/share/openfoam}
export FOAM_ETC=${FOAM_ETC:-$WM_PROJECT_DIR/etc}
if ! command -v "$1" > /dev/null; then
    echo "$1 is not on PATH; load your OpenFOAM, or on Debian or Ubuntu run: sudo apt install openfoam" >&2
    exit 127
fi
exec "$@"
