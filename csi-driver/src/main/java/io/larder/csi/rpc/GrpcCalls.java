package io.larder.csi.rpc;

import io.fabric8.kubernetes.client.KubernetesClientException;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.StreamObserver;
import io.larder.base.LarderException;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs CSI calls and translates their failures into gRPC statuses. Kubernetes shows a status's
 * description to the user as an event.
 */
public final class GrpcCalls {
  private static final Logger LOG = LoggerFactory.getLogger(GrpcCalls.class);

  private GrpcCalls() {}

  public static <T> void respond(StreamObserver<T> observer, Supplier<T> call) {
    T response;
    try {
      response = call.get();
    } catch (RuntimeException e) {
      Status status = statusOf(e);
      LOG.warn(
          "{}: {}",
          status.getCode(),
          status.getDescription(),
          status.getCode() == Status.Code.UNKNOWN ? e : null);
      observer.onError(status.asRuntimeException());
      return;
    }
    observer.onNext(response);
    observer.onCompleted();
  }

  private static Status statusOf(RuntimeException failure) {
    return switch (failure) {
      case StatusRuntimeException given -> given.getStatus();
      case LarderException known ->
          (switch (known.reason()) {
                case INVALID_INPUT, UNSUPPORTED -> Status.INVALID_ARGUMENT;
                case EXISTS -> Status.ALREADY_EXISTS;
                case NO_SPACE, QUOTA_EXCEEDED -> Status.RESOURCE_EXHAUSTED;
                // This is the only code after which the sidecars assume that the call may have
                // had an effect, and keep retrying until it completes.
                case METADATA_UNAVAILABLE, CURSOR_LOST -> Status.UNAVAILABLE;
                case SYSTEM -> Status.INTERNAL;
                default -> Status.FAILED_PRECONDITION;
              })
              .withDescription(known.getMessage());
      case KubernetesClientException api ->
          Status.UNAVAILABLE.withDescription(
              "the Kubernetes API failed: " + LarderException.describe(api));
      default ->
          Status.UNKNOWN.withDescription("an unforeseen failure; see the log of Larder's driver");
    };
  }

  /** Returns the value of a request's field, and fails the call if it is empty. */
  public static String required(String value, String field) {
    if (value.isEmpty()) {
      throw LarderException.invalid(field + " is missing");
    }
    return value;
  }
}
