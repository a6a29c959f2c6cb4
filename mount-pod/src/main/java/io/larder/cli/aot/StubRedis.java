package io.larder.cli.aot;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The Redis server of the {@link AotTrainingRun}. It runs no Lua. It recognizes a script by its
 * text, and has {@link StubVolume} do what that script would. Values are strings with one character
 * for each byte.
 */
final class StubRedis implements LoopbackServer.Handler {
  private static final Logger LOG = LoggerFactory.getLogger(StubRedis.class);

  /** An error reply. */
  private record Failure(String message) {}

  private final StubVolume volume;
  private final Map<String, StubVolume.Script> scriptsByDigest = new HashMap<>();

  /** Each connection has its own thread. */
  private final ThreadLocal<Boolean> isSubscribed = ThreadLocal.withInitial(() -> false);

  StubRedis(StubVolume volume) {
    this.volume = volume;
  }

  @Override
  public void answer(InputStream in, OutputStream out) throws IOException {
    var words = new ArrayList<String>();
    for (int left = readLength(in); left > 0; left--) {
      words.add(new String(in.readNBytes(readLength(in)), ISO_8859_1));
      in.skipNBytes(2);
    }
    var reply = new StringBuilder();
    encode(execute(words.getFirst(), words.subList(1, words.size())), reply);
    out.write(reply.toString().getBytes(ISO_8859_1));
  }

  private static int readLength(InputStream in) throws IOException {
    return Integer.parseInt(LoopbackServer.readLine(in).substring(1));
  }

  private static void encode(@Nullable Object value, StringBuilder out) {
    switch (value) {
      case null -> out.append("$-1\r\n");
      case Failure failure -> out.append('-').append(failure.message()).append("\r\n");
      case String text -> out.append('$').append(text.length()).append("\r\n" + text + "\r\n");
      case List<?> items -> {
        out.append('*').append(items.size()).append("\r\n");
        items.forEach(item -> encode(item, out));
      }
      default -> out.append(':').append(value).append("\r\n");
    }
  }

  private synchronized @Nullable Object execute(String command, List<String> arguments)
      throws IOException {
    return switch (command) {
      case "GET" -> volume.get(arguments.getFirst());
      case "MGET" -> arguments.stream().map(volume::get).toList();
      case "HSCAN" -> List.of("0", volume.entries(arguments.getFirst()));
      case "HGET" -> null;
      case "EXISTS" -> 0;
      case "SMEMBERS" -> List.of();
      case "INFO" -> "role:master\r\nmaster_replid:" + StubVolume.REPLICATION_ID + "\r\n";
      case "CLUSTER" -> new Failure("ERR cluster support disabled");
      case "CLIENT" -> 1;
      case "SUBSCRIBE" -> {
        isSubscribed.set(true);
        yield List.of("subscribe", arguments.getFirst(), 1);
      }
      case "PING" -> isSubscribed.get() ? List.of("pong", "") : "PONG";
      case "EVAL" -> evaluate(arguments);
      case "EVALSHA" -> {
        StubVolume.Script script = scriptsByDigest.get(arguments.getFirst());
        yield script == null ? new Failure("NOSCRIPT No matching script") : run(script, arguments);
      }
      default -> refuse(command);
    };
  }

  private Object evaluate(List<String> arguments) throws IOException {
    String source = arguments.getFirst();
    for (var script : volume.scripts().entrySet()) {
      try (InputStream in = StubRedis.class.getResourceAsStream(script.getKey())) {
        byte[] text = requireNonNull(in, script.getKey()).readAllBytes();
        if (source.contains(new String(text, ISO_8859_1))) {
          scriptsByDigest.put(digestOf(source), script.getValue());
          return run(script.getValue(), arguments);
        }
      }
    }
    return refuse("a script with the arguments " + arguments.subList(1, arguments.size()));
  }

  private static String digestOf(String source) {
    try {
      return HexFormat.of()
          .formatHex(MessageDigest.getInstance("SHA-1").digest(source.getBytes(ISO_8859_1)));
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException(e);
    }
  }

  private static Object run(StubVolume.Script script, List<String> arguments) {
    int afterKeys = 2 + Integer.parseInt(arguments.get(1));
    return script.run(
        arguments.subList(2, afterKeys), arguments.subList(afterKeys, arguments.size()));
  }

  private static Failure refuse(String what) {
    LOG.warn("the stub does not support {}", what);
    return new Failure("NOPERM this server is a stub");
  }
}
