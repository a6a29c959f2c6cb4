package io.larder.kubectl.api;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.ByteArrayOutputStream;
import java.io.OutputStream;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * Gathers one HTTP response. It ends with the last byte that {@code Content-Length} promises, since
 * the container runtime waits a second before it closes a forwarded connection.
 */
final class HttpResponseBuffer extends OutputStream {
  private static final Pattern HEAD =
      Pattern.compile("(?is)HTTP/1\\.\\d 200.*?\r\ncontent-length: *(\\d{1,9})(?=\r\n).*?\r\n\r\n");

  private final ByteArrayOutputStream bytes = new ByteArrayOutputStream();
  private final CompletableFuture<Boolean> end = new CompletableFuture<>();
  private int headLength;
  private int totalLength = Integer.MAX_VALUE;

  /** Completes when the response is whole, or the connection has closed. */
  Future<?> end() {
    return end;
  }

  /** Returns empty unless the response is whole and has the status 200. */
  synchronized Optional<String> body() {
    return bytes.size() < totalLength
        ? Optional.empty()
        : Optional.of(new String(bytes.toByteArray(), headLength, totalLength - headLength, UTF_8));
  }

  @Override
  public void write(int value) {
    write(new byte[] {(byte) value}, 0, 1);
  }

  @Override
  public synchronized void write(byte[] part, int offset, int length) {
    bytes.write(part, offset, length);
    if (headLength == 0) {
      Matcher head = HEAD.matcher(bytes.toString(ISO_8859_1));
      if (head.lookingAt()) {
        headLength = head.end();
        totalLength = headLength + Integer.parseInt(head.group(1));
      }
    }
    if (bytes.size() >= totalLength) {
      close();
    }
  }

  @Override
  public void close() {
    end.complete(true);
  }
}
