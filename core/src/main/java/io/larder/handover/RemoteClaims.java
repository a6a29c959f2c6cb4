package io.larder.handover;

import io.larder.base.Json;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.ClaimChannel;
import io.larder.handover.claims.ClaimList;
import io.larder.handover.claims.ExceededQuota;
import java.util.Optional;
import java.util.function.BiPredicate;
import org.jspecify.annotations.Nullable;

/** The {@link ClaimChannel} that leads through a server's connection to its FD store. */
final class RemoteClaims implements ClaimChannel {
  private final BiPredicate<HandoverMessage.Kind, String> sender;

  private volatile @Nullable Listener listener;
  private @Nullable ClaimList claims;

  /** The sender takes a message's kind and body, and returns whether it has sent them. */
  RemoteClaims(BiPredicate<HandoverMessage.Kind, String> sender) {
    this.sender = sender;
  }

  @Override
  public synchronized void listen(Listener next) {
    listener = next;
    if (claims != null) {
      next.onClaims(claims);
    }
  }

  @Override
  public boolean askAbout(int thread) {
    return sender.test(HandoverMessage.Kind.IDENTIFY, Integer.toString(thread));
  }

  @Override
  public boolean report(ExceededQuota.Report report) {
    return sender.test(HandoverMessage.Kind.QUOTA, Json.write(report));
  }

  void receiveClaims(String body) {
    setClaims(Json.read(body, ClaimList.class, "a mount's claims"));
  }

  /** Forgets the claims if the new FD store will not keep them current, as after a rollback. */
  synchronized void onNewFdStore(HandoverProtocol.Agreement agreed) {
    if (claims != null && !agreed.capabilities().contains(HandoverProtocol.CLAIMS)) {
      setClaims(ClaimList.EMPTY);
    }
  }

  private synchronized void setClaims(ClaimList next) {
    claims = next;
    Optional.ofNullable(listener).ifPresent(current -> current.onClaims(next));
  }

  void receiveIdentity(String body) {
    CallerIdentity.Answer answer = Json.read(body, CallerIdentity.Answer.class, "a caller");
    Optional.ofNullable(listener).ifPresent(current -> current.onIdentified(answer));
  }
}
