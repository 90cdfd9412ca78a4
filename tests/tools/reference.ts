// The manual's reference pages and the budget's JSON schema, written from the code. Run it to write them; a test checks that they are current.

import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { load } from "js-yaml";
import { MAX_BODY_BYTES, MAX_BUFFERED_BYTES } from "../../src/admission/body.js";
import { MAX_NESTING, MAX_VALUES } from "../../src/admission/review.js";
import {
  CHARACTERS_IN_VALUE,
  MAX_BUDGET_VALUES,
  MAX_FILE_BYTES,
  MAX_FILE_DEPTH,
  MAX_FILE_OBJECTS,
  MAX_FILE_VALUES,
  MAX_FINDINGS_OF_BUDGET,
} from "../../src/commands/check/limits.js";
import { budgetJsonSchema } from "../../src/commands/check/schema.js";
import { COMMANDS } from "../../src/commands/commands.js";
import { formatFlag } from "../../src/commands/program.js";
import { MAX_OWNER_RECORDS } from "../../src/core/cluster/member-store.js";
import { MAX_LISTED_GROUPS } from "../../src/core/cluster/summary.js";
import { MAX_IN_FLIGHT } from "../../src/core/guard/guard.js";
import { MAX_AGE_DAYS, MAX_ENTRIES, MAX_HISTORY_BYTES } from "../../src/core/history/entries.js";
import { MAX_TABLE_BYTES } from "../../src/core/leases/edits.js";
import { MAX_LOCKS_PER_PEER } from "../../src/core/leases/table.js";
import { MAX_SELECTOR_TERMS } from "../../src/core/model/selector.js";
import { MAX_QUERIES } from "../../src/core/peers/peer.js";
import { MAX_MARKED_PODS } from "../../src/core/status/autoscaler-hints.js";
import { MAX_WAITS } from "../../src/core/turns/waits.js";
import { MAX_NAMESPACES } from "../../src/kube/objects/budget.js";
import { MAX_RECORD_CONTENT_BYTES } from "../../src/kube/storage/record-codec.js";
import { MAX_RECEIVING_BYTES, MAX_REQUEST_BYTES, MAX_REQUEST_VALUES } from "../../src/rpc/limits.js";
import { MAX_CALLS_IN_FLIGHT, MAX_HOLDER_LENGTH } from "../../src/rpc/services.js";
import { METRICS, PROBE_METRICS } from "../../src/support/telemetry/catalog.js";
import { MAX_NAMESPACE_LABELS } from "../../src/support/telemetry/metrics.js";
import { markdown, ROOT } from "../support/basics.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const code = (text) => (text === "" || text === undefined ? "" : `\`${text}\``);
const page = (title, ...parts) => `${[title, "<!-- Written by npm run generate. -->", ...parts].join("\n\n")}\n`;
/** One entry of a list, which unlike a wide table can be read on a phone. */
const entry = (name, aside, meaning) => `- **${code(name)}**${aside ? ` (${aside})` : ""}<br>${meaning}`;

/** Every node of a JSON schema that has a description, with its path. */
function described(schema, path = []) {
  const children = Object.entries(schema.properties ?? schema.items?.properties ?? {});
  const below = children.flatMap(([name, child]) =>
    described(child, [...path, child.items?.properties ? `${name}[]` : name]),
  );
  return schema.description && path.length > 0 ? [[path, schema], ...below] : below;
}

function commands() {
  const section = (name, { usage, summary, flags, examples }) => {
    const own = Object.entries(flags).filter(
      ([flag, spec]) => name !== "doctor" || COMMANDS.serve.flags[flag] !== spec,
    );
    const rows = own.map(([flag, spec]) =>
      entry(formatFlag(flag, spec), spec.value && spec.default && `default ${code(spec.default)}`, spec.help),
    );
    const more =
      name === "doctor"
        ? " It reads the installation's Deployment, pods and Secrets, and what the guards report of their peers. For a guard that runs elsewhere, give it that guard's flags."
        : "";
    return [
      `## ${name}`,
      `\`x-pdb ${name} ${usage}\``,
      summary + more,
      ["```sh", ...Object.entries(examples).map(([what, args]) => `# ${what}\nx-pdb ${name} ${args}`), "```"].join(
        "\n",
      ),
      rows.join("\n"),
    ];
  };
  return page(
    "# Commands and flags",
    "A flag may be written `--flag=value`, `--flag value` or `-flag=value`. The exit status is 1 after a failure, 2 after a bad command line, and 3 for what `explain --exit-code` finds. On a terminal, a command that takes over 2 s shows its progress.",
    ...Object.entries(COMMANDS).flatMap(([name, command]) => section(name, command)),
    "## completion",
    "`x-pdb completion bash|zsh|fish`",
    "Print a script that makes the shell complete commands, flags, contexts, namespaces, pods, nodes and budgets. `kubectl xpdb completion` prints the steps for the plugin.",
    "## version and help",
    "`x-pdb version` prints the version. `x-pdb help COMMAND` prints a command's flags, with examples. With no command the program serves, unless it has no flag either and runs on a terminal.",
  );
}

function resource() {
  const { spec } = load(read("deploy/chart/crds/xpoddisruptionbudgets.yaml"));
  const [{ name, schema }] = spec.versions;
  const typeOf = ({ type = "integer or percentage", enum: choices }) => choices?.map(code).join(", ") ?? type;
  const fields = (part) =>
    described(schema.openAPIV3Schema.properties[part]).map(([path, field]) =>
      entry(path.join("."), typeOf(field), field.description),
    );
  return page(
    "# Resource fields",
    `\`${spec.names.kind}\` in \`${spec.group}/${name}\`, or \`${spec.names.shortNames}\` for short. It is namespaced.`,
    ...["spec", "status"].flatMap((part) => [`## ${part}`, fields(part).join("\n")]),
  );
}

/** The chart's top-level values, by what they are about. Any other is about the pods. */
const CHART_TOPICS = {
  "Names and the image": ["namespace", "nameOverride", "fullnameOverride", "image", "imagePullSecrets", "extraLabels"],
  "The guard and its peers": ["controller"],
  "The webhook": ["webhook"],
  "The network": ["service", "networkPolicy", "hostNetwork", "dnsPolicy"],
  "Ready-made probes": ["probes"],
  Rights: ["rbac", "admissionPolicy", "serviceAccount", "automountServiceAccountToken", "flowControl"],
  "The pods": [],
  Monitoring: ["serviceMonitor", "prometheusRule", "grafanaDashboard"],
};

function chart() {
  const defaults = load(read("deploy/chart/values.yaml"));
  const values = described(JSON.parse(read("deploy/chart/values.schema.json")));
  const section = ([path, { description, enum: choices }]) => {
    const value = JSON.stringify(path.reduce((node, key) => node?.[key], defaults));
    const anchor = path
      .join("-")
      .replace(/[^-\w]/g, "")
      .toLowerCase();
    const aside = [
      choices && `One of ${choices.map(code).join(", ")}.`,
      value && `Default: ${code(value.replaceAll(',"', ', "'))}`,
    ];
    return `### ${path.join(".")} {#${anchor}}\n\n${[description, ...aside].filter(Boolean).join(" ")}`;
  };
  const topicOf = ([[key]]) =>
    Object.keys(CHART_TOPICS).find((topic) => CHART_TOPICS[topic].includes(key.replace("[]", ""))) ?? "The pods";
  const byTopic = Object.groupBy(values, topicOf);
  const rows = Object.keys(CHART_TOPICS).flatMap((topic) => [`## ${topic}`, ...byTopic[topic].map(section)]);
  return page(
    "# Chart values",
    "A value that is not listed here is an error, and so is one of the wrong form. `controller.extraArgs` can pass [any flag](commands.md#serve); the chart checks its name, and the guard checks its value when it starts.",
    ...rows,
  );
}

function metrics() {
  const rows = Object.entries({ ...METRICS, ...PROBE_METRICS }).map(([name, { type, labels, help }]) =>
    entry(name, labels.length > 0 ? `${type}, by ${labels.map(code).join(", ")}` : type, help),
  );
  return page(
    "# Metrics",
    "At `/metrics`, beside the usual `process_` metrics for CPU, memory and files.",
    rows.join("\n"),
  );
}

function rpcs() {
  const scope = '"namespace": "shop", "labelSelector": {"matchLabels": {"app": "db"}}';
  const call = (method, fields) =>
    `buf curl --cacert ca.crt --cert tls.crt --key tls.key \\\n  -d '{${fields}}' \\\n  "https://$GUARD/${method}"`;
  const block = (language, ...texts) => `\`\`\`${language}\n${texts.join("\n\n").trim()}\n\`\`\``;
  const state = (method, fields) => call(`state.v1.StateService/${method}`, fields);
  const held = `"leaseHolderIdentity": "me", ${scope}`;
  return page(
    "# RPCs",
    "The controller port speaks gRPC, gRPC-web and Connect over HTTP/2 and TLS 1.3, and requires a client certificate. It has reflection, so `buf curl` needs no schema. Below, `GUARD` is its `host:port`.",
    "## StateService",
    block(
      "sh",
      state("GetState", scope),
      state("Lock", held),
      state("Unlock", held),
      state("ListStates", `"budgets": [{"name": "db", ${scope}}]`),
    ),
    block("proto", read("proto/state/v1/state.proto")),
    "## DisruptionProbeService",
    "[Probes](../budgets/probes.md) serve this. So does a guard: it says whether the pod could be evicted now, with the message of a refusal in `error`. It changes nothing, and calls no probe, since any probe could call it back.",
    block(
      "sh",
      call(
        "disruptionprobe.v1.DisruptionProbeService/IsDisruptionAllowed",
        '"podNamespace": "shop", "podName": "db-0"',
      ),
    ),
    block("proto", read("proto/disruptionprobe/v1/disruptionprobe.proto")),
  );
}

function sizes() {
  const mebibytes = (bytes) => `${bytes / 1024 / 1024} MiB`;
  return page(
    "# Maximum sizes",
    markdown(
      ["what", "limit", "past it"],
      [
        ["a review's size", mebibytes(MAX_BODY_BYTES), "HTTP 413"],
        ["a review's nesting", `${MAX_NESTING} levels`, "HTTP 400"],
        ["a review's values", MAX_VALUES, "HTTP 400"],
        ["reviews being received, in all", mebibytes(MAX_BUFFERED_BYTES), "HTTP 429 for those over 64 KiB"],
        ["reviews being decided", MAX_IN_FLIGHT, "`Overloaded` for those that need a count"],
        ["a selector's labels and values", MAX_SELECTOR_TERMS, "`InvalidBudget`, or `invalid_argument`"],
        ["a budget's namespaces", MAX_NAMESPACES, "`InvalidBudget`, or `invalid_argument`"],
        ["a call's size", mebibytes(MAX_REQUEST_BYTES), "`resource_exhausted`"],
        ["a call's values", MAX_REQUEST_VALUES, "`resource_exhausted`"],
        [
          "the bytes of all calls being answered",
          mebibytes(MAX_RECEIVING_BYTES),
          "`resource_exhausted` for those over 8 KiB",
        ],
        ["calls being answered", MAX_CALLS_IN_FLIGHT, "`resource_exhausted`"],
        ["a lock holder's length", MAX_HOLDER_LENGTH, "`invalid_argument`"],
        ["locks of one peer certificate", MAX_LOCKS_PER_PEER, "`resource_exhausted`"],
        ["budgets in one `ListStates`", MAX_QUERIES, "`invalid_argument`"],
        ["one namespace's Lease", `${MAX_TABLE_BYTES / 1024} KiB`, "`Overloaded`"],
        [
          "one owner's remembered members",
          `${MAX_RECORD_CONTENT_BYTES / 1024} KiB compressed, or about 6,000`,
          "`Overloaded`",
        ],
        [
          "owners with remembered members in one namespace",
          MAX_OWNER_RECORDS,
          "`Overloaded`; Jobs and budgets that refuse nothing get half",
        ],
        ["groups of one budget in one cluster", MAX_LISTED_GROUPS, "no counts in its status; verdicts go on"],
        ["clients that wait in one namespace", MAX_WAITS, "the one that has been silent longest loses its place"],
        ["pods with hints for autoscalers in one namespace", MAX_MARKED_PODS, "no further marks"],
        ["namespaces in counters' labels", MAX_NAMESPACE_LABELS, "counted as `_other`"],
        ["the age of a budget's history", `${MAX_AGE_DAYS} days`, "the entry is dropped"],
        [
          "its entries in one cluster",
          Object.entries(MAX_ENTRIES)
            .map(([kind, count]) => `${count} ${kind}`)
            .join(", "),
          "the oldest of that kind is dropped",
        ],
        ["its size in one cluster", `${MAX_HISTORY_BYTES / 1024} KiB`, "the oldest entry is dropped"],
        ["a file for `check`", mebibytes(MAX_FILE_BYTES), "an error"],
        ["its nesting", `${MAX_FILE_DEPTH} levels`, "an error"],
        [
          `its keys and values, with each alias written out, and one more for each ${CHARACTERS_IN_VALUE} characters of a text`,
          MAX_FILE_VALUES,
          "an error",
        ],
        ["its objects", MAX_FILE_OBJECTS, "an error"],
        ["the keys and values of its budgets, without statuses and managed fields", MAX_BUDGET_VALUES, "an error"],
        ["findings for one budget", MAX_FINDINGS_OF_BUDGET, "the rest are left out"],
      ],
    ),
  );
}

const PAGES = Object.entries({
  commands,
  resource,
  chart,
  metrics,
  rpcs,
  sizes,
}).map(([name, write]) => [join(ROOT, `docs/src/reference/${name}.md`), write()]);

/** kubeconform looks for this name. */
const SCHEMA = "deploy/schema/xpoddisruptionbudget_v1alpha1.json";

export const REFERENCE_PAGES = [...PAGES, [join(ROOT, SCHEMA), `${JSON.stringify(budgetJsonSchema(), null, 2)}\n`]];

if (import.meta.main) for (const [path, text] of REFERENCE_PAGES) writeFileSync(path, text);
