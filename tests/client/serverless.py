"""Stands before a Spark Connect server, and refuses what serverless ones do."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from pyspark.sql.connect import proto

_NO_SIZE_LIMIT = [("grpc.max_receive_message_length", -1), ("grpc.max_send_message_length", -1)]
# The client itself cannot work without these.
_SHOWN = ("spark.sql.session.", "spark.sql.execution.", "spark.sql.timestampType")
_SHOWN += ("spark.sql.pyspark.", "spark.connect.", "spark.sql.legacy.", "spark.python.")


def _refusal(method, request):
    if method == "AnalyzePlan":
        kind = proto.AnalyzePlanRequest.FromString(request).WhichOneof("analyze")
        return kind if kind in ("persist", "unpersist") else None
    if method == "Config":
        operation = proto.ConfigRequest.FromString(request).operation
        kind = operation.WhichOneof("op_type")
        if kind in ("set", "unset", "get_all"):
            return kind
        asked = getattr(operation, kind)
        keys = [pair.key for pair in asked.pairs] if kind == "get_with_default" else asked.keys
        return None if all(key.startswith(_SHOWN) for key in keys) else "get"
    return None


class _Gate(grpc.GenericRpcHandler):
    def __init__(self, channel):
        self.channel, self.refused = channel, set()

    def service(self, call):
        def forward(requests, context):
            requests = list(requests)
            if refusal := _refusal(call.method.rpartition("/")[2], requests[0]):
                self.refused.add(refusal)
                context.abort(grpc.StatusCode.INTERNAL, f"{refusal} is not supported here.")
            try:
                yield from self.channel.stream_stream(call.method)(iter(requests))
            except grpc.RpcError as error:
                context.set_trailing_metadata(error.trailing_metadata())
                context.abort(error.code(), error.details())

        return grpc.stream_stream_rpc_method_handler(forward)


@contextmanager
def serverless(port):
    """Gives its own port, and a set that fills with the kinds of request that it has refused."""
    with grpc.insecure_channel(f"127.0.0.1:{port}", _NO_SIZE_LIMIT) as channel:
        gate = _Gate(channel)
        server = grpc.server(ThreadPoolExecutor(16), [gate], options=_NO_SIZE_LIMIT)
        own = server.add_insecure_port("127.0.0.1:0")
        server.start()
        try:
            yield own, gate.refused
        finally:
            server.stop(0).wait()
