import { type DescService, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code, type ConnectRouter } from "@connectrpc/connect";
import {
  ServerReflection,
  type ServerReflectionRequest,
  type ServerReflectionResponseSchema,
} from "../../gen/grpc/reflection/v1/reflection_pb.js";

type Answer = MessageInitShape<typeof ServerReflectionResponseSchema>["messageResponse"];

/** Lets tools such as `buf curl` learn the schema from the server. Our files import nothing. */
export function serveReflection(router: ConnectRouter, services: readonly DescService[]): void {
  const files = [...services, ServerReflection].map(({ file }) => file.proto);

  function answer({ messageRequest: request }: ServerReflectionRequest): Answer {
    if (request.case === "listServices") {
      return { case: "listServicesResponse", value: { service: services.map(({ typeName }) => ({ name: typeName })) } };
    }
    const file = files.find(({ name, package: prefix }) =>
      request.case === "fileByFilename" ? name === request.value : request.value?.startsWith(`${prefix}.`),
    );
    if (!file) return { case: "errorResponse", value: { errorCode: Code.NotFound, errorMessage: "not found" } };
    return {
      case: "fileDescriptorResponse",
      value: { fileDescriptorProto: [toBinary(FileDescriptorProtoSchema, file)] },
    };
  }

  router.service(
    ServerReflection,
    {
      async *serverReflectionInfo(requests) {
        for await (const request of requests) {
          yield { validHost: request.host, originalRequest: request, messageResponse: answer(request) };
        }
      },
    },
    { readMaxBytes: 4_096 },
  );
}
