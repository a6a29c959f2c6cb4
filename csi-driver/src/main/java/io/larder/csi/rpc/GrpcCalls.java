package io.larder.csi.rpc;

import io.fabric8.kubernetes.client.KubernetesClientException;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.stub.StreamObserver;
import io.larder.base.LarderException;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Answers a call, and turns a failure into a status whose text becomes an event for the user. */
public final class GrpcCalls {
  private static final Logger LOG = LoggerFactory.getLogger(GrpcCalls.class);

  private GrpcCalls() {}

  public static <T> void answer(StreamObserver<T> caller, Supplier<T> call) {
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
      caller.onError(status.asRuntimeException());
      return;
    }
    caller.onNext(response);
    caller.onCompleted();
  }

  private static Status statusOf(RuntimeException failure) {
    return switch (failure) {
      case StatusRuntimeException given -> given.getStatus();
      case LarderException known ->
          (switch (known.reason()) {
                case INVALID_INPUT, UNSUPPORTED -> Status.INVALID_ARGUMENT;
                case EXISTS -> Status.ALREADY_EXISTS;
                case NO_SPACE, QUOTA_EXCEEDED -> Status.RESOURCE_EXHAUSTED;
                // The sidecars take only this for a call that may have had an effect, and see it
                // through.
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

  public static String required(String value, String field) {
    if (value.isEmpty()) {
      throw LarderException.invalid(field + " is missing");
    }
    return value;
  }
}
