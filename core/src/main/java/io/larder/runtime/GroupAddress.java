package io.larder.runtime;

import io.larder.base.LarderException;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.coordination.Coordinator;
import java.io.IOException;
import java.math.BigInteger;
import java.net.DatagramSocket;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.NetworkInterface;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.stream.Collectors;
import org.jspecify.annotations.Nullable;

/**
 * Chooses the address on which a member serves its group, from {@code group-ip}, {@code group-port}
 * and {@code group-advertise}.
 */
final class GroupAddress {
  private GroupAddress() {}

  /**
   * Returns the address to listen on. By default it is the one from which this host reaches the
   * coordinator.
   */
  static InetSocketAddress of(Options options, Coordinator coordinator) {
    String given = options.get(GroupSettings.IP).strip();
    return new InetSocketAddress(
        given.isEmpty()
            ? localAddressFor(coordinator.serverAddress())
            : choose(given, localAddresses()),
        options.get(GroupSettings.PORT));
  }

  /**
   * Resolves a value of {@code group-ip}. A complete address is used as it is. A prefix or a CIDR
   * selects the lowest local address that it matches, and loopback only if no other matches.
   */
  static InetAddress choose(String given, List<InetAddress> local) {
    String text = given.replaceFirst("^\\[(.*)](/\\d+)?$", "$1$2");
    InetAddress complete = literal(text);
    if (complete != null && complete.isAnyLocalAddress()) {
      throw LarderException.invalid(
          "group-ip: peers cannot connect to '" + given + "'; give one address of this host");
    } else if (complete != null && (local.contains(complete) || !text.endsWith("::"))) {
      return complete;
    }
    Subnet subnet = Subnet.parse(text);
    if (subnet == null) {
      throw LarderException.invalid(
          "group-ip: '"
              + given
              + "' is not an IP address, a prefix such as 10.8 or a CIDR such as 10.8.0.0/16");
    }
    return local.stream()
        .filter(subnet::contains)
        .min(
            Comparator.comparing(InetAddress::isLoopbackAddress)
                .thenComparing(InetAddress::getAddress, Arrays::compareUnsigned))
        .orElseThrow(
            () ->
                LarderException.invalid(
                    "group-ip: '"
                        + given
                        + "' matches none of this host's addresses: "
                        + local.stream()
                            .map(InetAddress::getHostAddress)
                            .collect(Collectors.joining(", "))));
  }

  /**
   * Parses a complete IP address, or returns null. The JDK alone would also accept "10.8", as
   * 10.0.0.8.
   */
  private static @Nullable InetAddress literal(String text) {
    try {
      return text.contains(":") || text.matches("\\d+(\\.\\d+){3}")
          ? InetAddress.ofLiteral(text)
          : null;
    } catch (IllegalArgumentException _) {
      return null;
    }
  }

  /** A range of addresses, given as a CIDR or as a prefix such as 10.8. */
  private record Subnet(InetAddress start, int bits) {
    static @Nullable Subnet parse(String text) {
      InetAddress start = null;
      int bits = 0;
      String parts = text.replaceFirst("([.:]\\*)+$|\\.$|::?$", "");
      if (text.matches("[^/]+/\\d{1,3}")) {
        start = literal(text.substring(0, text.indexOf('/')));
        bits = Integer.parseInt(text.substring(text.indexOf('/') + 1));
      } else if (!text.contains(":") && parts.matches("\\d+(\\.\\d+){0,2}")) {
        int count = parts.split("\\.", -1).length;
        start = literal(parts + ".0".repeat(4 - count));
        bits = 8 * count;
      } else if (parts.matches("\\p{XDigit}+(:\\p{XDigit}+){0,6}")) {
        start = literal(parts + "::");
        bits = 16 * parts.split(":", -1).length;
      }
      return start == null || bits > 8 * start.getAddress().length ? null : new Subnet(start, bits);
    }

    boolean contains(InetAddress address) {
      int hostBits = 8 * start.getAddress().length - bits;
      return address.getAddress().length == start.getAddress().length
          && new BigInteger(1, address.getAddress())
              .shiftRight(hostBits)
              .equals(new BigInteger(1, start.getAddress()).shiftRight(hostBits));
    }
  }

  /**
   * Returns this host's addresses, except the link-local ones, which mean nothing on another host.
   */
  private static List<InetAddress> localAddresses() {
    try {
      var addresses = new ArrayList<InetAddress>();
      for (NetworkInterface device : NetworkInterface.networkInterfaces().toList()) {
        for (InetAddress address :
            device.isUp() ? device.inetAddresses().toList() : List.<InetAddress>of()) {
          if (!address.isLinkLocalAddress()) {
            // Copying the bytes drops the interface's name from an IPv6 address.
            addresses.add(InetAddress.getByAddress(address.getAddress()));
          }
        }
      }
      return addresses;
    } catch (IOException e) {
      throw LarderException.system("list this host's addresses", e);
    }
  }

  /** Returns the address that {@code group-advertise} gives, or null if it is not set. */
  static @Nullable InetSocketAddress advertised(Options options) {
    String given = options.get(GroupSettings.ADVERTISE).strip();
    if (given.isEmpty()) {
      return null;
    }
    int colon = given.lastIndexOf(':');
    InetAddress address =
        given.matches("(\\[.+]|[^:]+):\\d{1,5}") ? literal(given.substring(0, colon)) : null;
    int port = address == null ? 0 : Integer.parseInt(given.substring(colon + 1));
    if (address == null || address.isAnyLocalAddress() || port < 1 || port > 65_535) {
      throw LarderException.invalid(
          "group-advertise: '"
              + given
              + "' is not an address and a port, such as 10.8.0.1:7000 or [fd00::1]:7000");
    }
    return new InetSocketAddress(address, port);
  }

  /**
   * Returns the local address that has a route to the server. Connecting a UDP socket sends
   * nothing, but makes the kernel choose the route.
   */
  private static InetAddress localAddressFor(InetSocketAddress server) {
    try (var probe = new DatagramSocket()) {
      probe.connect(server);
      return probe.getLocalAddress();
    } catch (IOException e) {
      throw LarderException.system("find this host's address; set group-ip", e);
    }
  }
}
