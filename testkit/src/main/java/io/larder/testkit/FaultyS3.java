package io.larder.testkit;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.BufferedInputStream;
import java.io.ByteArrayOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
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

  /** Serves a single request per connection. */
  private void serve(Socket client) {
    try (client;
        var server = new Socket(listener.server.getAddress(), listener.server.getPort())) {
      var in = new BufferedInputStream(client.getInputStream());
      String head = readThrough(in, "\r\n\r\n");
      OutputStream out = client.getOutputStream();
      if (head.toLowerCase(Locale.ROOT).contains("expect: 100-continue")) {
        out.write("HTTP/1.1 100 Continue\r\n\r\n".getBytes(ISO_8859_1));
      }
      byte[] body = readExactly(in, contentLength(head));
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
              head.replaceAll("(?im)^(connection|expect): .*\r\n", "")
                  .replaceFirst("\r\n", "\r\nConnection: close\r\n")
                  .getBytes(ISO_8859_1));
      server.getOutputStream().write(body);
      byte[] response =
          readResponse(new BufferedInputStream(server.getInputStream()), head.startsWith("HEAD "));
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

  /**
   * Reads a response up to the end that it declares. Under load, SeaweedFS sometimes keeps a
   * connection open although it was asked to close it.
   */
  private static byte[] readResponse(InputStream in, boolean hasNoBody) throws IOException {
    String head = readThrough(in, "\r\n\r\n");
    var response = new ByteArrayOutputStream();
    response.write(head.getBytes(ISO_8859_1));
    if (hasNoBody) {
      return response.toByteArray();
    } else if (!head.toLowerCase(Locale.ROOT).contains("transfer-encoding: chunked")) {
      response.write(readExactly(in, contentLength(head)));
      return response.toByteArray();
    }
    int chunkBytes;
    do {
      String line = readThrough(in, "\r\n");
      chunkBytes = Integer.parseInt(line.strip(), 16);
      response.write(line.getBytes(ISO_8859_1));
      response.write(readExactly(in, chunkBytes + 2));
    } while (chunkBytes > 0);
    return response.toByteArray();
  }

  private static String readThrough(InputStream in, String end) throws IOException {
    var text = new StringBuilder();
    while (text.indexOf(end, Math.max(0, text.length() - end.length())) < 0) {
      text.append((char) Byte.toUnsignedInt(readExactly(in, 1)[0]));
    }
    return text.toString();
  }

  private static byte[] readExactly(InputStream in, int lengthBytes) throws IOException {
    byte[] bytes = in.readNBytes(lengthBytes);
    if (bytes.length < lengthBytes) {
      throw new EOFException();
    }
    return bytes;
  }

  private static int contentLength(String head) {
    return Pattern.compile("(?im)^content-length: (\\d+)")
        .matcher(head)
        .results()
        .mapToInt(length -> Integer.parseInt(length.group(1)))
        .sum();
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
