package io.larder.runtime;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.config.GroupSettings;
import io.larder.config.Options;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.util.List;
import java.util.function.Function;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests how {@code group-ip} and {@code group-advertise} are parsed. */
class GroupAddressTest {
  private static final List<InetAddress> LOCAL =
      Stream.of(
              "127.0.0.1",
              "10.80.0.1",
              "10.8.3.9",
              "10.8.1.200",
              "192.168.7.2",
              "::1",
              "fd00:1:2::9",
              "2001:db8::")
          .map(InetAddress::ofLiteral)
          .toList();

  @ParameterizedTest
  @CsvSource({
    "10.8,10.8.1.200",
    "10.8.,10.8.1.200",
    "10.8.*.*,10.8.1.200",
    "10.8.3,10.8.3.9",
    "192,192.168.7.2",
    "10.8.2.0/23,10.8.3.9",
    "10.80.9.9/16,10.80.0.1",
    "0.0.0.0/0,10.8.1.200",
    "127.0.0.2,127.0.0.2",
    "fd00:1:2::9,fd00:1:2::9",
    "[fd00:1:2::9],fd00:1:2::9",
    "FD00:1,fd00:1:2::9",
    "fd00:,fd00:1:2::9",
    "fd00::,fd00:1:2::9",
    "fc00::/7,fd00:1:2::9",
    "[fd00::]/8,fd00:1:2::9",
    "2001:,2001:db8::",
    "2001:db8::,2001:db8::"
  })
  void anAddressAPrefixOrACidrPicksOne(String given, String picked) {
    assertThat(GroupAddress.choose(given, LOCAL)).isEqualTo(InetAddress.ofLiteral(picked));
  }

  @ParameterizedTest
  @CsvSource({
    "10.9,matches none of this host's addresses: 127.0.0.1",
    "1,matches none",
    "10.8.0.0/33,is not an IP address",
    "10.256,is not an IP address",
    "eth0,is not an IP address",
    "10.8.1.200:7000,is not an IP address",
    "0.0.0.0,peers cannot connect",
    "::,peers cannot connect"
  })
  void anythingElseSaysWhatIsWrong(String given, String message) {
    assertThatThrownBy(() -> GroupAddress.choose(given, LOCAL)).hasMessageContaining(message);
  }

  @Test
  void anAdvertisedAddressHasAPort() {
    Function<String, InetSocketAddress> parse =
        given -> GroupAddress.advertised(Options.NONE.with(GroupSettings.ADVERTISE, given));

    assertThat(parse.apply("[fd00::1]:7000"))
        .isEqualTo(new InetSocketAddress(InetAddress.ofLiteral("fd00::1"), 7000));
    for (String wrong :
        List.of("10.0.0.1", "fd00::1:7000", "10.0.0.1:0", "10.0.0.1:70000", "host:7000")) {
      assertThatThrownBy(() -> parse.apply(wrong))
          .hasMessageContaining("is not an address and a port");
    }
  }
}
