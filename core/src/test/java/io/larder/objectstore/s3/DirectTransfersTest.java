package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.ISO_8859_1;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.concurrent.Environment;
import io.larder.config.StoreOptions;
import io.larder.objectstore.PlainBucket.Upload;
import io.larder.objectstore.http.HttpClient;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.lang.foreign.MemorySegment;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.net.URI;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import software.amazon.awssdk.auth.credentials.AnonymousCredentialsProvider;
import software.amazon.awssdk.auth.credentials.AwsBasicCredentials;
import software.amazon.awssdk.auth.credentials.AwsCredentialsProvider;

/** Tests what direct transfers must do themselves, because the SDK does not do it for them. */
class DirectTransfersTest {
  private final ServerSocket server = new ServerSocket(0, 0, InetAddress.getLoopbackAddress());
  private final List<List<String>> requests = new CopyOnWriteArrayList<>();

  private HttpClient http;

  DirectTransfersTest() throws IOException {}

  @AfterEach
  void stop() throws IOException {
    http.close();
    server.close();
  }

  private DirectTransfers connect(AwsCredentialsProvider keys, String... responses) {
    Thread.ofPlatform()
        .daemon()
        .start(
            () -> {
              for (String response : responses) {
                try (Socket socket = server.accept()) {
                  var in =
                      new BufferedReader(
                          new InputStreamReader(socket.getInputStream(), ISO_8859_1));
                  requests.add(in.lines().takeWhile(line -> !line.isEmpty()).toList());
                  socket.getOutputStream().write(response.getBytes(ISO_8859_1));
                } catch (IOException _) {
                  // The client's request then fails the test.
                }
              }
            });
    URI url = URI.create("http://127.0.0.1:" + server.getLocalPort() + "/bucket/");
    http = new HttpClient(Environment.SYSTEM, url, null, () -> null, 1, Duration.ofMinutes(1));
    return new DirectTransfers(
        Environment.SYSTEM, url, "us-east-1", keys, new RequestOptions(StoreOptions.NONE), http);
  }

  @Test
  void aHostWithAWrongClockSignsByTheServersAfterOneRefusal() throws IOException {
    DirectTransfers transfers =
        connect(
            () -> AwsBasicCredentials.create("a", "b"),
            "HTTP/1.1 403 Forbidden\r\nDate: Sat, 03 Feb 2001 04:05:06 GMT\r\n\r\n"
                + "<Error><Code>RequestTimeTooSkewed</Code></Error>",
            "HTTP/1.1 204 No Content\r\n\r\n");

    assertThatThrownBy(() -> transfers.delete("key")).isInstanceOf(RefusedException.class);
    transfers.delete("key");

    assertThat(requests.getLast()).anyMatch(line -> line.startsWith("x-amz-date: 20010203T04"));
  }

  @Test
  void theSignatureOfAPartCoversItsMd5() throws IOException {
    DirectTransfers transfers =
        connect(
            () -> AwsBasicCredentials.create("a", "b"),
            "HTTP/1.1 200 OK\r\nETag: \"tag\"\r\nContent-Length: 0\r\n\r\n");

    String etag =
        transfers.putPart(
            new Upload("key", "a/b"), 7, MemorySegment.ofArray(new byte[0]), Duration.ofMinutes(1));

    assertThat(etag).isEqualTo("\"tag\"");
    assertThat(requests.getFirst())
        .startsWith("PUT /bucket/key?partNumber=7&uploadId=a%2Fb HTTP/1.1")
        .contains("content-md5: 1B2M2Y8AsgTpgAmY7PhCfg==")
        .anyMatch(line -> line.contains("SignedHeaders=content-md5;"));
  }

  @Test
  void anAnonymousRequestIsNotSigned() throws IOException {
    DirectTransfers transfers =
        connect(AnonymousCredentialsProvider.create(), "HTTP/1.1 204 No Content\r\n\r\n");

    transfers.delete("a key");

    assertThat(requests.getFirst())
        .startsWith("DELETE /bucket/a%20key HTTP/1.1")
        .noneMatch(line -> line.startsWith("authorization"));
  }
}
