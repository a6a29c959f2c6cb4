/**
 * What the handlers of CSI calls share. {@link io.larder.csi.rpc.GrpcCalls} translates failures
 * into gRPC statuses, and {@link io.larder.csi.rpc.VolumeLocks} keeps calls for the same volume
 * from overlapping.
 */
package io.larder.csi.rpc;
