# Shared by the scripts that use containers. Sets `engine` to the first of Docker and Podman that
# answers, or to KMPP_ENGINE. A `docker` on the PATH may be a client with no engine.
root=$(cd "$(dirname "$0")/.." && pwd)

fail() {
    echo "$*" >&2
    exit 1
}

engine=
for candidate in ${KMPP_ENGINE:-docker podman}; do
    if "$candidate" info > /dev/null 2>&1; then
        engine=$candidate
        break
    fi
done
[ -n "$engine" ] || fail "No container engine answers. Tried: ${KMPP_ENGINE:-docker, podman}."
