"""A network that a test can break, and certificates for it. All on loopback."""

import datetime
import ipaddress
import socket
import threading
from contextlib import suppress

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


class Relay:
    """Passes connections on to a port. Set `budget` to cut each after so many bytes towards that port,
    `refusing` to take no new ones, and `lose_reply` to cut one in place of the next reply."""

    def __init__(self, port):
        self.budget, self.refusing, self.lose_reply, self.connections = None, False, False, 0
        self._port, self._sockets, self._silent = port, [], set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        _shut(self._listener, *self._sockets)
        for end in (self._listener, *self._sockets):
            end.close()

    def cut(self):
        _shut(*self._sockets)

    def silence(self):
        """From now on, the present connections swallow what they are sent, as after a pulled cable."""
        self._silent = set(self._sockets)

    def _accept(self):
        with suppress(OSError):
            while True:
                near, _ = self._listener.accept()
                if self.refusing:
                    near.close()
                    continue
                far = socket.create_connection(("127.0.0.1", self._port))
                self._sockets += [near, far]
                self.connections += 1
                threading.Thread(target=self._pump, args=(near, far, False), daemon=True).start()
                threading.Thread(target=self._pump, args=(far, near, True), daemon=True).start()

    def _pump(self, source, target, replies):
        passed = 0
        with suppress(OSError):
            while data := source.recv(65536):
                passed += len(data)
                if replies and self.lose_reply:
                    self.lose_reply = False
                    break
                if not replies and self.budget is not None and passed > self.budget:
                    break
                if source not in self._silent:
                    target.sendall(data)
        _shut(source, target)


def _shut(*sockets):
    for end in sockets:
        with suppress(OSError):
            end.shutdown(socket.SHUT_RDWR)


def write_certificates(folder, host="127.0.0.1"):
    """A new authority and a certificate from it, for 127.0.0.1 or a name: (ca, certificate, key)."""
    folder.mkdir(parents=True, exist_ok=True)
    ca_key, key = ec.generate_private_key(ec.SECP256R1()), ec.generate_private_key(ec.SECP256R1())
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)

    def certify(subject, its_key, extension):
        issuer, name = (x509.Name.from_rfc4514_string(f"CN={text}") for text in ("authority", subject))
        serial = x509.random_serial_number()
        builder = x509.CertificateBuilder(issuer, name, its_key.public_key(), serial, now - day, now + day)
        signed = builder.add_extension(extension, critical=False).sign(ca_key, hashes.SHA256())
        return signed.public_bytes(serialization.Encoding.PEM)

    name = x509.IPAddress(ipaddress.ip_address(host)) if host == "127.0.0.1" else x509.DNSName(host)
    texts = {
        "ca.pem": certify("authority", ca_key, x509.BasicConstraints(ca=True, path_length=0)),
        "certificate.pem": certify("worker", key, x509.SubjectAlternativeName([name])),
        "key.pem": key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        ),
    }
    for file, text in texts.items():
        (folder / file).write_bytes(text)
    return tuple(folder / file for file in texts)
