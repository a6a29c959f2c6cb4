package io.larder.group.protocol;

import io.larder.base.net.PinnedTls;
import java.io.IOException;
import java.net.Socket;
import javax.net.ssl.SSLSocket;

/** TLS between clients and members. A member publishes its certificate's digest in the registry. */
public final class PeerTls {
  private static final String[] PROTOCOLS = {"TLSv1.3"};

  private final PinnedTls tls;

  private PeerTls(PinnedTls tls) {
    this.tls = tls;
  }

  /** Generates a key and a self-signed certificate for a member that is starting. */
  public static PeerTls forMember() {
    return new PeerTls(PinnedTls.forServer());
  }

  /** Creates a client's context, which trusts only the certificate with this digest. */
  public static PeerTls forClient(String certificateDigest) {
    return new PeerTls(PinnedTls.forClient(certificateDigest, "Redis"));
  }

  /** Returns the SHA-256 of the member's certificate, in hexadecimal. */
  public String digest() {
    return tls.digest();
  }

  public SSLSocket wrap(Socket plain, boolean isClient) throws IOException {
    var socket =
        (SSLSocket)
            tls.context().getSocketFactory().createSocket(plain, null, plain.getPort(), true);
    socket.setUseClientMode(isClient);
    socket.setEnabledProtocols(PROTOCOLS);
    return socket;
  }
}
