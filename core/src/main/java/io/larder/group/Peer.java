package io.larder.group;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.cache.Checksums;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.InetSocketAddress;
import java.net.ProtocolException;
import java.net.SocketTimeoutException;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A client's connections to one member at one address, and whether it is worth asking. */
final class Peer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Peer.class);
  private static final int MAX_IDLE_LINKS = 32;
  private static final Duration PAUSE = Duration.ofSeconds(5);

  /** How long a member may say that it is working. Its own download gives up before that. */
  private static final Duration MAX_WORK = Duration.ofMinutes(2);

  private final Member member;
  private final Watchdog watchdog;
  private final Duration patience;
  private final Deque<Link> idle = new ArrayDeque<>();
  private boolean paused;
  private long retryNanos;
  private boolean closed;

  Peer(Member member, Watchdog watchdog, Duration patience) {
    this.member = member;
    this.watchdog = watchdog;
    this.patience = patience;
  }

  /** After a failure only one caller in each pause may try, so that the rest lose no time. */
  synchronized boolean mayTry() {
    if (paused && System.nanoTime() - retryNanos < 0) {
      return false;
    }
    retryNanos = System.nanoTime() + PAUSE.toNanos();
    return true;
  }

  /**
   * Sends a request. Returns the checksums of what was read into the buffer, or empty if the member
   * does not have the block. Throws the failure that the member reports, or that it is unreachable.
   */
  Optional<byte[]> call(Request request, MemorySegment into, Sensitive secret) {
    try {
      Link reused = takeIdle();
      if (reused != null) {
        try {
          return exchange(reused, request, into);
        } catch (IOException e) {
          if (e instanceof SocketTimeoutException) {
            throw e;
          }
          closeIdle(); // The member closes connections that are idle, and all of them if it
          // restarts.
        }
      }
      return exchange(connect(secret), request, into);
    } catch (IOException e) {
      var failure =
          new LarderException(
              Reason.GROUP_UNAVAILABLE,
              "cannot use the member at " + member.address() + ": " + LarderException.describe(e));
      pause(failure);
      throw failure;
    }
  }

  private Link connect(Sensitive secret) throws IOException {
    SocketChannel channel = SocketChannel.open();
    Link link = new Link(channel, watchdog, patience);
    try {
      channel
          .socket()
          .connect(new InetSocketAddress(member.host(), member.port()), (int) patience.toMillis());
      Handshake.asClient(link, secret, member.id());
      return link;
    } catch (IOException e) {
      link.close();
      throw e;
    }
  }

  /** Takes the link, and keeps it only if it is left between two answers. */
  private Optional<byte[]> exchange(Link link, Request request, MemorySegment into)
      throws IOException {
    try {
      link.write(request.encode());
      Answer answer = awaitAnswer(link);
      if (answer.status() == Answer.OK) {
        int tableBytes = Checksums.tableBytes((int) into.byteSize());
        if (answer.lengthBytes() != tableBytes + into.byteSize()) {
          throw new ProtocolException("its answer has the wrong length");
        }
        byte[] checksums = link.readBytes(tableBytes);
        link.read(into.asByteBuffer());
        succeeded(link);
        return Optional.of(checksums);
      }
      if (answer.lengthBytes() < 0 || answer.lengthBytes() > Answer.MAX_SENTENCE_BYTES) {
        throw new ProtocolException("its answer is too long");
      }
      String sentence = new String(link.readBytes(answer.lengthBytes()), UTF_8);
      succeeded(link);
      if (answer.status() == Answer.ABSENT) {
        return Optional.empty();
      }
      throw new LarderException(
          answer.status() == Answer.MISSING ? Reason.OBJECT_MISSING : Reason.NOT_CACHED,
          "the member at " + member.address() + " reports: " + sentence);
    } catch (IOException e) {
      link.close();
      throw e;
    }
  }

  private static Answer awaitAnswer(Link link) throws IOException {
    long deadline = System.nanoTime() + MAX_WORK.toNanos();
    Answer answer = Answer.read(link);
    while (answer.status() == Answer.WORKING) {
      if (System.nanoTime() - deadline > 0) {
        throw new SocketTimeoutException(
            "it worked on one block for " + MAX_WORK.toSeconds() + " s");
      }
      answer = Answer.read(link);
    }
    return answer;
  }

  private synchronized @Nullable Link takeIdle() {
    return idle.pollFirst();
  }

  private synchronized void succeeded(Link link) {
    if (paused) {
      paused = false;
      LOG.info("the member at {} answers again", member.address());
    }
    if (closed || idle.size() == MAX_IDLE_LINKS) {
      link.close();
    } else {
      idle.addFirst(link);
    }
  }

  private synchronized void pause(LarderException failure) {
    if (!paused) {
      LOG.warn("{}; its blocks come from the object store meanwhile", failure.getMessage());
    }
    paused = true;
    retryNanos = System.nanoTime() + PAUSE.toNanos();
    closeIdle();
  }

  private synchronized void closeIdle() {
    idle.forEach(Link::close);
    idle.clear();
  }

  @Override
  public synchronized void close() {
    closed = true;
    closeIdle();
  }
}
