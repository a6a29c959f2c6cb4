package io.larder.testkit;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.BufferedInputStream;
import java.io.IOException;
import java.io.OutputStream;
import java.net.Socket;
import java.util.Locale;
import java.util.function.Function;
import java.util.regex.Pattern;

/**
 * Stands before an S3 server, and has the faults that only an HTTP server can have. {@link
 * FaultProxy} has those of a network.
 */
public final class FaultyS3 implements AutoCloseable {
  private static final int STALLS_AFTER_BYTES = 1000;

  /** What becomes of one request. */
  public enum Symptom {
    NONE,
    /** It is answered with 503. */
    UNAVAILABLE,
    /** A 404 becomes a 403, as for a key that may not list the bucket. */
    HIDDEN_ABSENCE,
    /** It is answered with 403. */
    FORBIDDEN,
    /** The server acts on it, and the client gets no answer. */
    LOST_ANSWER,
    /** The answer begins, and never ends. */
    STALLED_BODY
  }

  private final ProxyListener listener;
  private volatile Function<String, Symptom> rule = _ -> Symptom.NONE;

  public FaultyS3(TestVolume volume) {
    listener = new ProxyListener(volume.s3().urlOf(volume.bucket()));
    listener.serve(Thread.ofPlatform().daemon(), client -> serve(client.socket()));
  }

  public String url() {
    return listener.url;
  }

  /** The rule sees each request's method. */
  public void setRule(Function<String, Symptom> rule) {
    this.rule = rule;
  }

  /** One request for each connection, so that an answer ends where its stream does. */
  private void serve(Socket client) {
    try (client;
        var server = new Socket(listener.server.getAddress(), listener.server.getPort())) {
      var in = new BufferedInputStream(client.getInputStream());
      var head = new StringBuilder();
      while (head.indexOf("\r\n\r\n", Math.max(0, head.length() - 4)) < 0) {
        int next = in.read();
        if (next < 0) {
          return;
        }
        head.append((char) next);
      }
      OutputStream out = client.getOutputStream();
      if (head.toString().toLowerCase(Locale.ROOT).contains("expect: 100-continue")) {
        out.write("HTTP/1.1 100 Continue\r\n\r\n".getBytes(ISO_8859_1));
      }
      byte[] body =
          in.readNBytes(
              Pattern.compile("(?im)^content-length: (\\d+)")
                  .matcher(head)
                  .results()
                  .mapToInt(length -> Integer.parseInt(length.group(1)))
                  .sum());
      Symptom symptom = rule.apply(head.substring(0, head.indexOf(" ")));
      if (symptom == Symptom.UNAVAILABLE || symptom == Symptom.FORBIDDEN) {
        out.write(
            symptom == Symptom.FORBIDDEN ? refusal(403, "AccessDenied") : refusal(503, "SlowDown"));
        return;
      }
      server
          .getOutputStream()
          .write(
              head.toString()
                  .replaceAll("(?im)^(connection|expect): .*\r\n", "")
                  .replaceFirst("\r\n", "\r\nConnection: close\r\n")
                  .getBytes(ISO_8859_1));
      server.getOutputStream().write(body);
      byte[] answer = server.getInputStream().readAllBytes();
      if (symptom == Symptom.STALLED_BODY) {
        out.write(answer, 0, Math.min(STALLS_AFTER_BYTES, answer.length / 2));
        in.transferTo(OutputStream.nullOutputStream());
      } else if (symptom == Symptom.HIDDEN_ABSENCE
          && new String(answer, ISO_8859_1).startsWith("HTTP/1.1 404")) {
        out.write(refusal(403, "AccessDenied"));
      } else if (symptom != Symptom.LOST_ANSWER) {
        out.write(answer);
      }
    } catch (IOException _) {
      // One side has gone, and so does the other.
    }
  }

  private static byte[] refusal(int status, String code) {
    String body = "<Error><Code>" + code + "</Code></Error>";
    return ("HTTP/1.1 "
            + status
            + " "
            + code
            + "\r\nConnection: close\r\nContent-Length: "
            + body.length()
            + "\r\n\r\n"
            + body)
        .getBytes(ISO_8859_1);
  }

  @Override
  public void close() {
    listener.close();
  }
}
