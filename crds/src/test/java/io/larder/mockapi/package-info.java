/**
 * A mock Kubernetes API server for the tests of the operator and the CSI driver. Start with {@link
 * io.larder.mockapi.MockApiServer}.
 */
package io.larder.mockapi;
