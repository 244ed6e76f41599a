"""HDFS, YARN and an S3 server, as processes on loopback."""

import json
import os
import socket
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

import pyspark
from py4j.java_gateway import GatewayParameters, JavaGateway
from py4j.protocol import Py4JJavaError
from pyarrow.fs import S3FileSystem

from tests.processes import QUICK_JVM, free_port, running, wait_for_port, wait_until

SPARK_JARS = Path(pyspark.__file__).parent / "jars"
JARS = Path(sys.prefix, "jars")
S3_JARS = ("hadoop-aws", "bundle", "analyticsaccelerator", "spark-hadoop-cloud")
LOOPBACK = "127.0.0.1"


def jars_named(*beginnings):
    return sorted(jar for jar in JARS.iterdir() if jar.name.startswith(beginnings))


def class_path(*beginnings):
    return os.pathsep.join(map(str, jars_named(*beginnings)))


def jvm_options(folder, tuning=QUICK_JVM):
    """Hadoop binds to whatever the machine's name resolves to. With these, no other name does."""
    hosts = folder / "hosts"
    hosts.write_text(f"{LOOPBACK} localhost {socket.gethostname()}\n")
    return f"{tuning} -Djdk.net.hosts.file={hosts} -Djava.net.preferIPv4Stack=true"


def spark_home(folder):
    """The variables for a Spark home of its own, as the workers of a local cluster write there."""
    for name in ("jars", "bin", "python"):
        (folder / name).symlink_to(SPARK_JARS.parent / name)
    return {"SPARK_HOME": str(folder), "SPARK_SCALA_VERSION": "2.13"}


@dataclass(frozen=True)
class S3:
    """The one owner of the S3 settings. Without them, a client would ask a cloud's servers."""

    process_id: int
    port: int
    key = "made-up-key"
    secret = "made-up-secret"
    region = "us-east-1"
    root = "s3a://rig"

    @property
    def settings(self):
        own = {
            "endpoint": f"http://{LOOPBACK}:{self.port}",
            "endpoint.region": self.region,
            "path.style.access": "true",
            "connection.ssl.enabled": "false",
            "access.key": self.key,
            "secret.key": self.secret,
            "aws.credentials.provider": "org.apache.hadoop.fs.s3a.SimpleAWSCredentialsProvider",
        }
        return {f"spark.hadoop.fs.s3a.{name}": value for name, value in own.items()}

    def client(self):
        return S3FileSystem(
            access_key=self.key,
            secret_key=self.secret,
            region=self.region,
            endpoint_override=f"http://{LOOPBACK}:{self.port}",
            allow_bucket_creation=True,
        )


@contextmanager
def s3_server(folder):
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    credentials = [{"accessKey": S3.key, "secretKey": S3.secret}]
    identity = {"name": "rig", "credentials": credentials, "actions": ["Admin", "Read", "Write"]}
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    ports = {
        f"{role}.port{kind}": free_port()
        for role in ("master", "volume", "filer", "s3")
        for kind in ("", ".grpc")
    }
    flags = ports | {
        **dict.fromkeys(("ip", "ip.bind", "s3.ip.bind"), LOOPBACK),
        **{f"{role}.localSocket": folder / role for role in ("filer", "s3")},
        "dir": folder,
        "s3": "true",
        "s3.config": folder / "s3.json",
        "s3.port.iceberg": 0,
        "master.telemetry": "false",
        "master.electionTimeout": "1s",
        "master.volumeSizeLimitMB": 256,
        "volume.max": 100,
        "volume.minFreeSpace": 0,
    }
    command = [Path(sys.prefix, "seaweedfs/bin/weed"), "server"]
    command += [f"-{name}={value}" for name, value in flags.items()]
    with (
        (folder / "log").open("wb") as log,
        running(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        wait_for_port(ports["s3.port"])
        server = S3(process.pid, ports["s3.port"])
        server.client().create_dir("rig")
        yield server


@dataclass(frozen=True)
class Hadoop:
    process_id: int
    root: str
    # For HADOOP_CONF_DIR.
    configuration: Path


_YARN_SETTINGS = {
    "yarn.nodemanager.disk-health-checker.enable": "false",
    "yarn.nodemanager.vmem-check-enabled": "false",
    "yarn.minicluster.yarn.nodemanager.resource.memory-mb": "16384",
    "yarn.scheduler.minimum-allocation-mb": "256",
    "yarn.resourcemanager.nodemanagers.heartbeat-interval-ms": "200",
    "yarn.scheduler.capacity.root.queues": "default",
    "yarn.scheduler.capacity.root.default.capacity": "100",
    "yarn.scheduler.capacity.maximum-am-resource-percent": "0.5",
}
_FOR_CLIENTS = (
    "fs.defaultFS",
    "yarn.resourcemanager.address",
    "yarn.resourcemanager.scheduler.address",
    "yarn.resourcemanager.webapp.address",
)


@contextmanager
def hadoop_cluster(folder):
    port = free_port()
    jars = [*jars_named("hadoop-client-minicluster", "junit", "bc", "jaxb"), SPARK_JARS / "*"]
    command = ["java", *jvm_options(folder).split(), "-Xmx1g", f"-Djava.io.tmpdir={folder}"]
    command += ["--add-opens=java.base/java.lang=ALL-UNNAMED", f"-Dtest.build.data={folder}"]
    command += ["-cp", os.pathsep.join(map(str, jars)), "py4j.GatewayServer", port]
    with (
        (folder / "log").open("wb") as log,
        running(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        wait_for_port(port)
        gateway = JavaGateway(
            gateway_parameters=GatewayParameters(LOOPBACK, port, enable_memory_management=False)
        )
        try:
            found = _start(gateway.jvm.org.apache.hadoop)
        except Py4JJavaError as error:
            # Its text is lost once the JVM has gone.
            raise RuntimeError(str(error)) from None
        _write_site(folder / "conf", found | {"dfs.replication": "1"})
        yield Hadoop(process.pid, found["fs.defaultFS"], folder / "conf")


def _start(hadoop):
    settings = hadoop.yarn.conf.YarnConfiguration()
    for name, value in _YARN_SETTINGS.items():
        settings.set(name, value)
    hadoop.hdfs.MiniDFSCluster.Builder(settings).numDataNodes(1).build().waitActive()
    yarn = hadoop.yarn.server.MiniYARNCluster("yarn", 1, 1, 1)
    yarn.init(settings)
    yarn.start()
    wait_until(lambda: not yarn.getConfig().get("yarn.resourcemanager.address").endswith(":0"))
    return {name: yarn.getConfig().get(name) for name in _FOR_CLIENTS}


def _write_site(folder, settings):
    site = ElementTree.Element("configuration")
    for name, value in settings.items():
        entry = ElementTree.SubElement(site, "property")
        ElementTree.SubElement(entry, "name").text = name
        ElementTree.SubElement(entry, "value").text = value
    folder.mkdir()
    for name in ("core-site.xml", "yarn-site.xml"):
        ElementTree.ElementTree(site).write(folder / name)
