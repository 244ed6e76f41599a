# Shared by the scripts beside it, in a container or on a plain machine.
#   KMPP_HOST         the name or address that this process binds to
#   KMPP_MASTER_URL   where the master is
#   KMPP_DATA_DIR     a folder that the driver and all workers share
root=$(cd "$(dirname "$0")/.." && pwd)
: "${KMPP_HOST:=127.0.0.1}"
: "${KMPP_MASTER_URL:=spark://127.0.0.1:7077}"
: "${KMPP_DATA_DIR:=$root/out/cluster}"
: "${SPARK_HOME:=$(python3 -c 'import os, importlib.util as u; print(os.path.dirname(u.find_spec("pyspark").origin))')}"
: "${SPARK_CONF_DIR:=$root/conf/spark}"
: "${PYSPARK_PYTHON:=$(command -v python3)}"
SPARK_LOCAL_IP=$KMPP_HOST
export SPARK_HOME SPARK_CONF_DIR PYSPARK_PYTHON SPARK_LOCAL_IP
