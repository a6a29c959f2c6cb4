package io.larder.cli.aot;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.larder.base.Json;
import io.larder.base.concurrent.Environment;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;

/**
 * A stub for the {@link AotTrainingRun}. On one loopback port, it acts as both a Redis with an
 * empty volume and a bucket with one object. It supports only the requests that a starting server
 * makes.
 */
final class StubServer implements AutoCloseable {
  private static final String UUID = "00000000-0000-0000-0000-000000000000";

  /** The inode record of the root: its type is directory, and all other fields are zero. */
  private static final String ROOT = "\0 " + "\0".repeat(69);

  /** The part of a script's reply, in RESP, that gives the volume's generation and incarnations. */
  private static final String INCARNATION_REPLY = "$1\r\ng\r\n*2\r\n$1\r\ne\r\n$0\r\n\r\n";

  private final ServerSocket listener;

  StubServer() throws IOException {
    listener = new ServerSocket(0, 0, InetAddress.ofLiteral("127.0.0.1"));
    Environment.SYSTEM.start("stub-server", this::accept);
  }

  String address() {
    return "127.0.0.1:" + listener.getLocalPort();
  }

  private void accept() {
    try {
      while (true) {
        Socket client = listener.accept();
        Environment.SYSTEM.start("stub-server", () -> serve(client));
      }
    } catch (IOException _) {
      // The listener was closed, because the training run is over.
    }
  }

  private void serve(Socket client) {
    try (client) {
      var in = new BufferedReader(new InputStreamReader(client.getInputStream(), ISO_8859_1));
      for (String line = in.readLine(); line != null; line = in.readLine()) {
        if (line.startsWith("*")) {
          var words = new ArrayList<String>();
          for (int word = Integer.parseInt(line.substring(1)); word > 0; word--) {
            words.add(readWord(in));
          }
          client.getOutputStream().write(redisReply(words).getBytes(ISO_8859_1));
        } else if (line.isEmpty()) {
          client
              .getOutputStream()
              .write(
                  ("HTTP/1.1 200 OK\r\nContent-Length: " + UUID.length() + "\r\n\r\n" + UUID)
                      .getBytes(ISO_8859_1));
        }
      }
    } catch (IOException _) {
      // The client has disconnected.
    }
  }

  private static String readWord(BufferedReader in) throws IOException {
    var word = new StringBuilder();
    for (int left = Integer.parseInt(in.readLine().substring(1)); left > 0; left--) {
      word.append((char) in.read());
    }
    var _ = in.readLine();
    return word.toString();
  }

  private String redisReply(List<String> words) {
    String settings =
        Json.write(
            Map.of(
                "Name",
                "training-run",
                "UUID",
                UUID,
                "Storage",
                "s3",
                "Bucket",
                "http://" + address() + "/bucket",
                "BlockSize",
                4096,
                "MetaVersion",
                1));
    return switch (words.getFirst()) {
      case "GET" ->
          Optional.ofNullable(Map.of("setting", settings, "i1", ROOT).get(words.getLast()))
              .map(value -> "$" + value.length() + "\r\n" + value + "\r\n")
              .orElse("$-1\r\n");
      // The scripts are told apart by their number of keys: a heartbeat, a reservation of ids, and
      // the check of the incarnation.
      case "EVALSHA" ->
          switch (words.get(2)) {
            case "1" -> "*2\r\n:1\r\n*0\r\n";
            case "3" -> "*3\r\n" + INCARNATION_REPLY + ":1\r\n";
            default -> "*3\r\n" + INCARNATION_REPLY + "*0\r\n";
          };
      case "SMEMBERS" -> "*0\r\n";
      case "SELECT", "CLIENT", "PING" -> "+OK\r\n";
      default -> "-NOPERM this server is a stub\r\n";
    };
  }

  @Override
  public void close() throws IOException {
    listener.close();
  }
}
