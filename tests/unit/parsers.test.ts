import { expect, test } from "bun:test";
import { create } from "@bufbuild/protobuf";
import * as fc from "fast-check";
import { GetStateResponseSchema } from "../../gen/state/v1/state_pb.js";
import { timeAllowed } from "../../src/admission/app.js";
import { parseReview } from "../../src/admission/review.js";
import { SERVE_FLAGS } from "../../src/commands/serve/flags.js";
import { parseFlags, UsageError } from "../../src/commands/shared/parse-flags.js";
import { isNamespace, isObjectName, plain } from "../../src/core/model/text.js";
import { RefusalError } from "../../src/core/model/verdict.js";
import { parseKubeconfig } from "../../src/kube/client/kubeconfig.js";
import { pathOf, RESOURCES } from "../../src/kube/client/resources.js";
import { trimPod } from "../../src/kube/objects/pod.js";
import { isAllowedCaller } from "../../src/rpc/callers.js";
import { formatEndpoint, parseEndpoint } from "../../src/rpc/endpoint.js";
import { countsFromWire } from "../../src/rpc/wire.js";
import { reviewOf } from "../../src/sandbox/admit.js";
import { READY } from "../../src/sandbox/controllers.js";
import { kubeconfig } from "../../src/sandbox/manifests.js";
import { createLog } from "../../src/support/telemetry/log.js";
import { issue } from "../../src/support/tls/issue.js";
import { parseCertificates, parseKey } from "../../src/support/tls/pem.js";
import { podObject } from "../support/objects.js";
import { damaged, holds } from "../support/property.js";

const anyText = fc.oneof(fc.string({ unit: "binary" }), fc.stringMatching(/^[a-z0-9./%?#:[\]=,\n -]{0,16}$/));
const json = (value) => Buffer.from(JSON.stringify(value));

/** The result, or the error. */
function attempt(parse) {
  try {
    return parse();
  } catch (error) {
    return error;
  }
}

const subject = { namespace: "shop", name: "db-0", dryRun: false };
const ownerReferences = [{ apiVersion: "apps/v1", kind: "StatefulSet", name: "db", uid: "u", controller: true }];
const deletion = reviewOf({ ...subject, oldObject: podObject({ ownerReferences, annotations: { a: "b" } }) });
const eviction = reviewOf({
  ...subject,
  eviction: { deleteOptions: { dryRun: ["All"], preconditions: { uid: "u" } } },
});

test("a review parses into names that are safe to use, or is refused as invalid", () => {
  const body = fc.oneof(
    damaged(deletion).map(json),
    damaged(eviction).map(json),
    fc.jsonValue().map(json),
    fc.uint8Array(),
  );
  holds(
    [body],
    (bytes) => {
      const result = attempt(() => parseReview(bytes));
      if (result instanceof Error)
        expect([result instanceof RefusalError, result.reason]).toEqual([true, "InvalidRequest"]);
      else expect([isNamespace(result.request.namespace), isObjectName(result.request.name)]).toEqual([true, true]);
    },
    5_000,
  );
});

test("a review tells a dry run in the Eviction, and a collection delete by its missing name", () => {
  expect(parseReview(json(eviction)).request).toMatchObject({ action: "eviction", dryRun: true, uid: "u" });
  const collection = { ...deletion, request: { ...deletion.request, name: undefined } };
  expect(parseReview(json(collection)).request).toMatchObject({ action: "collection-delete", name: "db-0" });
});

test("the pod in a review is the same as that pod from a watch", () => {
  const pod = { ...deletion.request.oldObject, status: READY };
  const { request } = parseReview(json({ ...deletion, request: { ...deletion.request, oldObject: pod } }));
  expect(request.pod).toEqual(trimPod({ ...pod, metadata: { ...pod.metadata, namespace: request.namespace } }));
});

test("the time allowed is always inside the webhook's timeout", () => {
  holds([fc.option(anyText, { nil: undefined })], (text) => expect(timeAllowed(text)).toBeWithin(0.1, 30_000));
  expect(["1s", "2s", "10s", "99s", undefined].map(timeAllowed)).toEqual([800, 1_600, 9_000, 29_000, 1_600]);
});

test("a peer's counts are taken as they are, unless negative", () => {
  holds([fc.integer(), fc.integer()], (desiredHealthy, healthy) => {
    const result = attempt(() => countsFromWire(create(GetStateResponseSchema, { desiredHealthy, healthy })));
    if (desiredHealthy < 0 || healthy < 0) expect(result.message).toContain("negative");
    else expect(result).toMatchObject({ expected: desiredHealthy, healthy });
  });
});

test("an endpoint is a host and a port and nothing more", () => {
  holds(
    [anyText],
    (text) => {
      const result = attempt(() => parseEndpoint(text));
      if (result instanceof Error) return void expect(result.message).toEndWith("is not host:port");
      expect(new URL(`https://${formatEndpoint(result)}`)).toMatchObject({ pathname: "/", search: "", username: "" });
    },
    3_000,
  );
  const spelled = ["b.example", " dns:///B.example:9643 ", "[::1]:1"].map((text) =>
    formatEndpoint(parseEndpoint(text)),
  );
  expect(spelled).toEqual(["b.example:443", "b.example:9643", "[::1]:1"]);
});

test("a name stays one segment of a URL path", () => {
  holds([fc.oneof(anyText, fc.constantFrom(".", "..", "%2e%2e"))], (name) => {
    const path = attempt(() => pathOf(RESOURCES.Pod, "shop", name));
    if (path instanceof RefusalError) return void expect(name).toMatch(/^\.{0,2}$/);
    expect(new URL(path, "https://api").pathname.split("/").slice(4).map(decodeURIComponent)).toEqual([
      "shop",
      "pods",
      name.toWellFormed(),
    ]);
  });
});

test("text stays one line of a log, and plain in an event", () => {
  holds([anyText, fc.constantFrom("json", "console")], (text, encoder) => {
    const lines = [];
    createLog({ level: "info", encoder, write: (line) => lines.push(line) }).info(text, { text });
    expect(lines.join("").split(/[\r\n]/)).toHaveLength(2);
    expect(plain(text, 20)).toMatch(/^\P{Cc}{0,20}$/u);
  });
});

test("any command line parses, or gets a usage error", () => {
  const flag = fc.constantFrom(...Object.keys(SERVE_FLAGS), "constructor", "");
  const argument = fc.oneof(
    anyText,
    flag.map((name) => `--${name}`),
    fc.tuple(flag, anyText).map(([name, text]) => `-${name}=${text}`),
  );
  holds(
    [fc.array(argument, { maxLength: 3 })],
    (args) => {
      const result = attempt(() => parseFlags(SERVE_FLAGS, args));
      if (result instanceof Error) expect(result).toBeInstanceOf(UsageError);
      else expect(Object.keys(result.flags)).toEqual(Object.keys(SERVE_FLAGS));
    },
    3_000,
  );
});

test("flags take Go's spellings, and have x-pdb's defaults", () => {
  const args = [
    "-cluster-id=",
    "--webhook-port",
    "1",
    "--dry-run=true",
    "--remote-endpoints= a:1 , b ",
    "--metrics-bind-address=0",
    "--zap-log-level=3",
    "--zap-devel",
  ];
  expect(parseFlags(SERVE_FLAGS, [...args, "--collection-delete-timeout=1m30s"]).flags).toMatchObject({
    "cluster-id": "",
    "webhook-port": 1,
    "dry-run": true,
    "remote-endpoints": [
      { host: "a", port: 1 },
      { host: "b", port: 443 },
    ],
    "metrics-bind-address": undefined,
    "zap-log-level": "debug",
    "collection-delete-timeout": 90_000,
  });
  expect(parseFlags(SERVE_FLAGS, ["--remote-endpoints="]).flags).toMatchObject({
    "cluster-id": "no-id-set",
    "remote-endpoints": [],
    namespace: "kube-system",
    "webhook-port": 9443,
    "controller-port": 9643,
    "metrics-bind-address": { port: 8080 },
    "health-probe-bind-address": { port: 8081 },
    "dry-run": false,
  });
});

test("lists add up, an empty one takes nothing away, and a switch can be turned off again", () => {
  const lists = ["--remote-endpoints=a", "--allowed-peers", "x,y", "-remote-endpoints", "b", "--allowed-peers="];
  expect(parseFlags(SERVE_FLAGS, [...lists, "--dry-run", "-dry-run=F"]).flags).toMatchObject({
    "remote-endpoints": [{ host: "a" }, { host: "b" }],
    "allowed-peers": ["x", "y"],
    "dry-run": false,
  });
});

test("a damaged kubeconfig parses, or gets an error that names the file and none of its secrets", () => {
  const config = JSON.parse(
    kubeconfig("a", "https://a", "", { token: "s3cret", tokenFile: "t", exec: { command: "./c" } }),
  );
  holds(
    [
      fc.oneof(
        damaged(config).map(json),
        anyText.map((text) => Buffer.from(`token: s3cret\n${text}`)),
      ),
    ],
    (bytes) => {
      const result = attempt(() => parseKubeconfig(bytes, "/home/config"));
      if (result instanceof Error) expect(result.message).toMatch(/^\/home\/config is (?!.*s3cret)/);
      else expect(result).toBeObject();
    },
  );
});

test("a damaged PEM file parses, or gets an error that names the file", async () => {
  const { cert, key } = await issue({ commonName: "x", days: 1 });
  holds([fc.nat(700), fc.nat(40), anyText], (at, length, text) => {
    for (const [parse, pem] of [
      [parseCertificates, cert],
      [parseKey, key],
    ]) {
      const result = attempt(() => parse(Buffer.from(pem.slice(0, at) + text + pem.slice(at + length)), "the file"));
      expect(result instanceof Error ? result.message : String(result)).toMatch(/^(the file|-----BEGIN)/);
    }
  });
});

test("an allowed peer is named exactly, or by one wildcard label", () => {
  const allowed = (name) => isAllowedCaller(["X-pdb.a", "*.guards.test", "spiffe://fleet/Guard"], [name]);
  expect(["x-pdb.A", "b.guards.test", "spiffe://fleet/Guard"].filter(allowed)).toHaveLength(3);
  expect(["x-pdb.ab", "guards.test", "a.b.guards.test", "spiffe://fleet/guard", ""].filter(allowed)).toEqual([]);
});
