package io.larder.testkit;

/**
 * Moto, a second S3 server. It accepts any credentials, and any object key, whereas SeaweedFS
 * stores keys as a tree of directories.
 */
public final class Moto {
  private Moto() {}

  private static final class Shared {
    static final String ENDPOINT = start();
  }

  private static String start() {
    int port = Machine.freePorts(1);
    Command.of(Machine.program("moto"), "--host", Machine.ADDRESS, "--port", port)
        .start()
        .until(() -> Machine.isListening(port));
    return "http://" + Machine.ADDRESS + ":" + port;
  }

  /** Returns the endpoint of the server that all tests share, which starts on first use. */
  public static String endpoint() {
    return Shared.ENDPOINT;
  }
}
