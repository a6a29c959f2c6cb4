package io.larder.csi;

import static java.util.Objects.requireNonNull;

import io.grpc.ForwardingServerCall;
import io.grpc.Metadata;
import io.grpc.ServerCall;
import io.grpc.ServerCallHandler;
import io.grpc.ServerInterceptor;
import io.grpc.Status;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import java.util.concurrent.TimeUnit;

/** Counts and times completed CSI calls, by method and status code. */
record CallMetrics(Environment env, Metrics metrics) implements ServerInterceptor {
  @Override
  public <Q, R> ServerCall.Listener<Q> interceptCall(
      ServerCall<Q, R> call, Metadata headers, ServerCallHandler<Q, R> next) {
    long start = env.nanoTime();
    String method = requireNonNull(call.getMethodDescriptor().getBareMethodName());
    return next.startCall(
        new ForwardingServerCall.SimpleForwardingServerCall<>(call) {
          @Override
          public void close(Status status, Metadata trailers) {
            metrics.counter(Metric.CSI_CALLS, method, status.getCode().name()).increment();
            metrics
                .timer(Metric.CSI_CALL_DURATION, method)
                .record(env.nanoTime() - start, TimeUnit.NANOSECONDS);
            super.close(status, trailers);
          }
        },
        headers);
  }
}
