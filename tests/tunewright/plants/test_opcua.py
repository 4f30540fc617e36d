"""Against the demo server, on loopback."""

import socket
from contextlib import closing

import numpy as np
import pytest
from asyncua import Server, ua
from asyncua.crypto.cert_gen import setup_self_signed_certificate
from asyncua.crypto.permission_rules import User, UserRole
from cryptography.x509.oid import ExtendedKeyUsageOID

import tunewright
from app.demo_server import DemoServer
from tests.support import step, wait, write_case
from tests.tunewright.plants.test_hosted import soon
from tunewright.data.connection import Connection
from tunewright.engine.events import Progress
from tunewright.engine.steering import Steering
from tunewright.plants.opcua.browsing import browse
from tunewright.plants.opcua.link import Link
from tunewright.plants.opcua.session import PASSWORD_VARIABLE
from tunewright.runs.runner import execute

LAG = {"parameters": {"K": 2.0}, "inputs": {"u": 1.0}, "start": {"y": 2.0}}
SPEED = 100


def demo(folder, kind=DemoServer, port=None):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = port or probe.getsockname()[1]
    return kind(
        tunewright.load(write_case(folder, "der(y) = (K*u - y)/0.5", file="served.toml", **LAG)), port, SPEED
    )


def real_plant(folder, server, blocks=None, **keys):
    tags = {name: {"address": f"ns=2;s={name}"} for name in ("K", "u", "y")}
    tags["K"] |= {"min": 1, "max": 5, "step": 0.25}
    tags["u"] |= {"min": 0, "max": 2}
    keys = {
        "variables": {"K": {"min": 1, "max": 5}},
        "measures": {"error": {"kind": "mse", "signal": "y", "reference": 4.5}},
    } | keys
    blocks = blocks or [step("u", 1.5), wait(8), {"do": "record"}, wait(2)]
    return write_case(
        folder,
        "",
        blocks,
        kind="opcua",
        address=server.address,
        speed=SPEED,
        tags=tags,
        outputs=["y"],
        parameters={"K": 2.0},
        inputs={"u": 1.0},
        **keys,
    )


@pytest.mark.slow
def test_browsing_bad_quality_and_reconnection(tmp_path):
    with demo(tmp_path) as server:
        link = Link(Connection(address=server.address), tmp_path, {"y": "ns=2;s=y"})
        assert {each.name: each.role for each in browse(link)} == {
            "K": "parameter",
            "u": "parameter",
            "y": "output",
        }
        assert link.read(["y"])[1]["y"].value == pytest.approx(2)
        server.bad.add("y")
        soon(lambda: np.isnan(link.read(["y"])[1]["y"].value))
        server.bad.clear()
        soon(lambda: link.read(["y"])[1]["y"].value > 0)
    with closing(link):
        soon(lambda: np.isnan(link.read(["y"])[1]["y"].value))
        with demo(tmp_path, port=int(server.address.rpartition(":")[2])):
            soon(lambda: link.read(["y"])[1]["y"].value > 0)


@pytest.mark.slow
def test_the_filter_and_the_tracker_run_on_live_tags(tmp_path):
    column = {"data": "live", "column": "y"}
    ukf = {
        "name": "ukf",
        "measurements": {"y": column | {"std": 0.01}},
        "estimate": {"K": {"std": 1, "drift": 0.01}},
    }
    tracking = {"name": "tracking", "loops": [{"adjust": "K", "signal": "y", "reference": column}]}
    with demo(tmp_path) as server:
        data = {
            "live": {"address": server.address, "speed": SPEED, "tags": {"y": "ns=2;s=y", "u": "ns=2;s=u"}}
        }
        for engine in (ukf, tracking):
            keys = {"parameters": {"K": 1.0}, "inputs": {"u": 0.0}, "data": data, "engine": engine}
            path = write_case(
                tmp_path, "der(y) = (K*u - y)/0.5", [{"do": "replay", "data": "live", "to": 160}], **keys
            )
            assert tunewright.run(path).parameters["K"] == pytest.approx(2, rel=0.01)


@pytest.mark.slow
def test_online_tuning_is_armed_bounded_stepped_logged_and_undone(tmp_path):
    with demo(tmp_path) as server:
        with pytest.raises(tunewright.CaseError, match="read-only until it is armed"):
            tunewright.run(real_plant(tmp_path, server))
        result = tunewright.run(tmp_path / "case.toml", arm=True, budget=16, out=tmp_path / "run")
        assert result.parameters["K"] == pytest.approx(3, rel=0.05)
        soon(lambda: server.values == {"K": 2, "u": 1})
        writes = [
            line.split(": ")[-1].split(" → ")
            for line in (tmp_path / "run/writes.log").read_text(encoding="utf-8").splitlines()
            if " K " in line
        ]
        assert np.abs(np.diff(np.array(writes, float))).max() <= 0.25 + 1e-12

        steering = Steering()
        execute(
            tunewright.load(tmp_path / "case.toml"),
            arm=True,
            steering=steering,
            listener=lambda e: isinstance(e, Progress) and e.done == 2 and steering.stop(),
        )
        soon(lambda: server.values == {"K": 2, "u": 1})
        with pytest.raises(tunewright.RunError, match="outside the bounds of the tag 'u'"):
            tunewright.run(
                real_plant(tmp_path, server, [step("u", 3), wait(2)]), arm=True, out=tmp_path / "refused"
            )
        assert not (tmp_path / "refused/writes.log").exists()


@pytest.mark.slow
def test_users_and_certificates(tmp_path, monkeypatch):
    class Users:
        def get_user(self, iserver, username=None, password=None, certificate=None):
            return User(role=UserRole.User) if (username, password) == ("anna", "secret") else None

    class Secured(DemoServer):
        def make_server(self):
            return Server(user_manager=Users())

        async def secure(self, server):
            for name, use in (
                ("server", ExtendedKeyUsageOID.SERVER_AUTH),
                ("own", ExtendedKeyUsageOID.CLIENT_AUTH),
            ):
                await setup_self_signed_certificate(
                    tmp_path / f"{name}.pem", tmp_path / f"{name}.der", f"urn:{name}", "localhost", [use], {}
                )
            server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
            await server.load_certificate(tmp_path / "server.der")
            await server.load_private_key(tmp_path / "server.pem")

    with demo(tmp_path, Secured) as server:
        files = {
            "certificate": "own.der",
            "private_key": "own.pem",
            "server_certificate": "server.der",
            "application_uri": "urn:own",
        }
        settings = Connection(address=server.address, user="anna", **files)
        monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
        with pytest.raises(tunewright.RunError, match="BadUserAccessDenied"):
            Link(settings, tmp_path, {})
        monkeypatch.setenv(PASSWORD_VARIABLE, "secret")
        with closing(Link(settings, tmp_path, {"K": "ns=2;s=K"})) as link:
            assert link.read(["K"])[1]["K"].value == 2
        with pytest.raises(tunewright.CaseError, match="password does not belong"):
            tunewright.load(real_plant(tmp_path, server, password="secret"))


@pytest.mark.slow
def test_the_window_arms_each_run(open_window, tmp_path):
    with demo(tmp_path) as server:
        user = open_window(real_plant(tmp_path, server, engine={"budget": 3}))
        user.answer("Cancel", "Arm and run")
        user.click("Run")
        assert "K (ns=2;s=K): 1 to 5" in user.asked[0] and not (tmp_path / "case.runs").exists()
        assert user.run().run.result.simulations == 3
