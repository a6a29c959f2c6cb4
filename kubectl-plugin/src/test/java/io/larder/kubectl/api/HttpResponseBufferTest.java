package io.larder.kubectl.api;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class HttpResponseBufferTest {
  private static HttpResponseBuffer receive(String text) {
    var response = new HttpResponseBuffer();
    for (byte value : text.getBytes(UTF_8)) {
      response.write(value);
    }
    return response;
  }

  @Test
  void aResponseEndsWithItsLastByteAndOnlyAWholeOneHasABody() {
    HttpResponseBuffer whole =
        receive("HTTP/1.1 200 OK\r\nContent-length: 12\r\nConnection: close\r\n\r\nlarder_é 1\n");
    HttpResponseBuffer cut = receive("HTTP/1.1 200 OK\r\nContent-length: 12\r\n\r\nlarder");

    assertThat(whole.end()).isDone();
    assertThat(whole.body()).contains("larder_é 1\n");
    assertThat(cut.end()).isNotDone();
    assertThat(cut.body()).isEmpty();
    assertThat(receive("HTTP/1.1 404 Not Found\r\nContent-length: 1\r\n\r\nx").body()).isEmpty();
  }
}
