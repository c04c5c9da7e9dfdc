#version 450
#define LIGHTS 4
#define SATURATE(x) clamp(x, 0.0, 1.0)

struct Light { vec3 position; vec3 colour; float range; int kind; };

layout(std140, binding = 0) uniform Scene { mat4 view; vec3 eye; Light lights[LIGHTS]; } scene;
layout(binding = 1) uniform sampler2D albedo;
layout(location = 0) in vec3 position;
layout(location = 1) in vec3 normal;
layout(location = 2) in vec2 uv;
layout(location = 0) out vec4 colour;

const float shine = 2.0 * 16.0;

float falloff(Light light, float away) {
    switch (light.kind) {
    case 0: return 1.0;
    case 1: return SATURATE(1.0 - away / light.range);
    default: return 1.0 / (1.0 + away * away);
    }
}

void shade(Light light, vec3 facing, inout vec3 sum) {
    vec3 toward = light.position - position;
    vec3 halfway = normalize(normalize(toward) + normalize(scene.eye - position));
    float diffuse = max(dot(facing, normalize(toward)), 0.0);
    float specular = diffuse > 0.0 ? pow(SATURATE(dot(facing, halfway)), shine) : 0.0;
    sum += light.colour * (diffuse + specular) * falloff(light, length(toward));
}

void main() {
    vec4 base = texture(albedo, uv);
    if (base.a < 0.1) discard;
    vec3 sum = vec3(0.03), facing = normalize(mat3(scene.view) * normal);
    for (int i = 0; i < LIGHTS; ++i) shade(scene.lights[i], facing, sum);
    colour = vec4(pow(base.rgb * sum, vec3(1.0 / 2.2)), base.a);
}
