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
 * An HTTP proxy for an S3 server that injects errors and incomplete responses. {@link FaultProxy}
 * injects faults at the level of TCP.
 */
public final class FaultyS3 implements AutoCloseable {
  private static final int STALLS_AFTER_BYTES = 1000;

  /** The fault to inject into one request. */
  public enum Fault {
    NONE,
    /** Responds with 503, without forwarding the request. */
    UNAVAILABLE,
    /** Turns a 404 into a 403, as S3 does for credentials that may not list the bucket. */
    NOT_FOUND_AS_FORBIDDEN,
    /** Responds with 403, without forwarding the request. */
    FORBIDDEN,
    /** Forwards the request, and closes the connection without a response. */
    LOST_RESPONSE,
    /** Sends the start of the response, and then stalls. */
    STALLED_BODY
  }

  private final ProxyListener listener;
  private volatile Function<String, Fault> rule = _ -> Fault.NONE;

  public FaultyS3(TestVolume volume) {
    listener = new ProxyListener(volume.s3().urlOf(volume.bucket()));
    listener.serve(Thread.ofPlatform().daemon(), client -> serve(client.socket()));
  }

  public String url() {
    return listener.url;
  }

  /** Sets the rule, which gets each request's HTTP method. */
  public void setRule(Function<String, Fault> rule) {
    this.rule = rule;
  }

  /**
   * Serves a single request per connection, so that the end of the stream marks the end of the
   * response.
   */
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
      Fault fault = rule.apply(head.substring(0, head.indexOf(" ")));
      if (fault == Fault.UNAVAILABLE || fault == Fault.FORBIDDEN) {
        out.write(
            fault == Fault.FORBIDDEN
                ? errorResponse(403, "AccessDenied")
                : errorResponse(503, "SlowDown"));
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
      byte[] response = server.getInputStream().readAllBytes();
      if (fault == Fault.STALLED_BODY) {
        out.write(response, 0, Math.min(STALLS_AFTER_BYTES, response.length / 2));
        in.transferTo(OutputStream.nullOutputStream());
      } else if (fault == Fault.NOT_FOUND_AS_FORBIDDEN
          && new String(response, ISO_8859_1).startsWith("HTTP/1.1 404")) {
        out.write(errorResponse(403, "AccessDenied"));
      } else if (fault != Fault.LOST_RESPONSE) {
        out.write(response);
      }
    } catch (IOException _) {
      // One side has closed its connection, and the other side's is now closed too.
    }
  }

  private static byte[] errorResponse(int status, String code) {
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
