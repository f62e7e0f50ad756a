import pytest
import zmq
from zmq.auth.thread import ThreadAuthenticator

from immle_service.cli import main


@pytest.fixture
def context():
    context = zmq.Context()
    context.linger, context.rcvtimeo = 0, 60_000
    yield context
    context.destroy()


@pytest.fixture
def bind(context):
    """Bind a bare socket in the service's place, and return it with its address."""
    sockets = []

    def bind(kind, address="tcp://127.0.0.1:*", **options):
        sockets.append(context.socket(kind))
        for name, value in options.items():
            setattr(sockets[-1], name, value)
        sockets[-1].bind(address)
        return sockets[-1], sockets[-1].last_endpoint.decode()

    return bind


@pytest.fixture
def nowhere(tmp_path_factory):
    """An address at which nothing listens yet."""
    return f"ipc://{tmp_path_factory.mktemp('ipc')}/s"


@pytest.fixture
def curve(context, tmp_path):
    """Put the keys server, listed/friend and stranger in tmp_path, and return a server's socket options."""
    for name in ("server", "listed/friend", "stranger"):
        assert main(["keygen", str(tmp_path / name)]) == 0
    authenticator = ThreadAuthenticator(context)
    authenticator.start()
    authenticator.configure_curve(location=str(tmp_path / "listed"))
    yield {
        "curve_server": True,
        "curve_secretkey": zmq.auth.load_certificate(tmp_path / "server.key_secret")[1],
    }
    authenticator.stop()
